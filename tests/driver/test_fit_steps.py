"""`fit_steps` is refused or noted where it cannot apply."""

import pytest
from tools import poisson

import app


@pytest.mark.parametrize(
    ("options", "message"),
    [({"fit_steps": 0}, "positive whole number"), ({"fit_steps": 30, "fit": False}, "--no-fit")],
)
def test_it_is_refused(options, message):
    with pytest.raises(app.InputError, match=f"--fit-steps .*{message}"):
        poisson(n=8, **options)


def test_a_run_without_a_fit_notes_it():
    notes = poisson(n=8, method="dc", fit_steps=30).summary["notes"]
    assert "--fit-steps has no effect, as this run does no fit." in notes
