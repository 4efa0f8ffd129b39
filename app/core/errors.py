"""The errors that the package raises on purpose, on every rank at once."""


class LargestKError(Exception):
    """Base of the package's errors. The message names the cause and the remedy."""


class InputError(LargestKError, ValueError):
    """An option, a mesh or a problem cannot be used. Its remedy may advise `keywords` of a data
    reader, which a command has as options."""

    def __init__(self, *args: object, keywords: tuple[str, ...] = ()) -> None:
        super().__init__(*args)
        self.keywords = keywords


class SolverError(LargestKError, RuntimeError):
    """A linear solve failed."""


class OutputError(LargestKError, OSError):
    """A result, a checkpoint or a figure could not be written."""


class Interrupted(LargestKError, KeyboardInterrupt):
    """A signal stopped the run, after its state was saved."""


class Unsuitable(LargestKError):
    """An assumption of a proof does not hold. The message says which."""
