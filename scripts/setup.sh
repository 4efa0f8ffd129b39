#!/usr/bin/env bash
# Build .venv from the pinned wheels, or on top of a DOLFINx that is already active.
set -euo pipefail

root=$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")
# shellcheck source=scripts/common.sh
source "$root/scripts/common.sh"
# shellcheck source=scripts/system.sh
source "$root/scripts/system.sh"
# shellcheck source=scripts/python.sh
source "$root/scripts/python.sh"

pip_install() {
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check "$@" >&2
}

check_imports() {
    "$venv/bin/python" -P -c 'from mpi4py import MPI; import dolfinx.fem.petsc, gmsh, pyvista, app'
}

from_wheels() {
    local python
    if [[ $(uname -sm) != "Linux x86_64" ]]; then
        say "DOLFINx's wheels need Linux on x86-64. Activate a DOLFINx 0.11 first (docs/install.md)."
        return 1
    fi
    python=$(find_python)
    install_libraries "$python"
    say "installing into $venv with $python; this takes a minute or two, once"
    "$python" -m venv --clear "$venv"
    # What PYTHONPATH offers must not pass for installed.
    PYTHONPATH='' pip_install --only-binary :all: --no-deps -r "$root/requirements.lock"
    PYTHONPATH='' pip_install --no-deps --no-build-isolation -e "$root"
}

# The environment of the Python $1 is left as it is; .venv sees it and adds what it lacks.
on_top_of() {
    local launcher packages
    launcher=$(command -v mpirun) || { say "DOLFINx is active, but its mpirun is not on PATH" && return 1; }
    install_libraries "$1"
    say "installing into $venv on top of the DOLFINx of $1"
    "$1" -m venv --clear "$venv"
    packages=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    # --system-site-packages would miss a DOLFINx that is itself in a virtual environment.
    "$1" -P -c '
import pathlib, sys
for folder in sys.path:
    print(f"import site; site.addsitedir({folder!r})")
# mpi4py looks for MPI under the running prefix, which is now .venv.
for library in sorted(pathlib.Path(sys.prefix).glob("lib/libmpi.so.*"))[:1]:
    print(f"import os; os.environ.setdefault(\"MPI4PY_LIBMPI\", {str(library)!r})")
' >"$packages/active-dolfinx.pth"
    printf '#!/usr/bin/env bash\nexec %q "$@"\n' "$launcher" >"$venv/bin/mpirun"
    chmod +x "$venv/bin/mpirun"
    pip_install -e "${root}[dev]"
}

# Two jobs that start together take turns; the second finds the work done.
if has flock; then
    exec 9<"$root/requirements.lock"
    flock 9 || true
fi

if is_set_up; then
    install_libraries "$venv/bin/python"
    if check_imports 2>/dev/null; then
        say "$venv is ready"
        exit
    fi
fi

# An activated .venv is about to be replaced, so it cannot serve as the base.
PATH=:$PATH:
while [[ $PATH == *":$venv/bin:"* ]]; do PATH=${PATH/":$venv/bin:"/:}; done
PATH=${PATH:1:${#PATH}-2}

rm -f "$stamp"
if ! active=$(active_dolfinx); then
    [[ -z $active ]] || say "the active DOLFINx is not used, and stays as it is: $active"
    from_wheels
elif [[ $(dirname "$active") -ef $venv/bin ]]; then
    from_wheels
else
    on_top_of "$active"
fi
check_imports
# Where Python may not write bytecode itself, each run would compile the sources again.
"$venv/bin/python" -m compileall -q "$root/app" >/dev/null || true
fingerprint >"$stamp"
say "$venv is ready"
