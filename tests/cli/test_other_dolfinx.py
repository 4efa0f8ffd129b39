"""Another release of DOLFINx, or none, is refused by name."""

import dolfinx
import pytest
from tools import python

import app


@pytest.mark.parametrize("version", ["0.10.0.post2", "0.12.0.dev0", "0.110.0"])
def test_python_refuses_another_release(monkeypatch, version):
    monkeypatch.setattr(dolfinx, "__version__", version)
    with pytest.raises(app.InputError, match=f"this is DOLFINx {version}, .* needs DOLFINx 0.11"):
        app.solve("poisson")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("from mpi4py import MPI; import dolfinx; dolfinx.__version__ = '0.9.0'", "DOLFINx 0.9.0"),
        ("sys.modules['dolfinx'] = None", "dolfinx does not load"),
        ("sys.modules['mpi4py'] = None", "mpi4py does not load"),
    ],
)
def test_a_command_refuses_it_in_one_line(tmp_path, change, cause):
    script = f"import runpy, sys; {change}; runpy.run_module('app.poisson', run_name='__main__')"
    done = python("-c", script, "--no-plot", cwd=tmp_path, timeout=60)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert cause in done.stderr
    assert not list(tmp_path.iterdir())
