"""The ways in which a job ends early, and the exit status of each."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_UNCONVERGED = 3
EXIT_STOPPED = 75  # EX_TEMPFAIL: try again


class InputError(ValueError):
    """A config, file or argument cannot be used. The message gives the cause and the remedy."""


class OutOfMemory(InputError):
    """An allocation failed. Its arguments are the detail and, once it is known, the cause."""

    def during(self, what: str, sized_by: str) -> "OutOfMemory":
        """Name `what` was being done, and the keys that size it, unless they are named already."""
        return self if self.args[1:] else OutOfMemory(self.args[0], what, sized_by)

    def __str__(self) -> str:
        what, sized_by = self.args[1:] or ("the job", "the channels, the spectra and the curves")
        return (
            f"there is not enough memory for {what}{self.args[0]}. Its size is set by {sized_by}. "
            "Make it smaller, use fewer ranks on each node, or ask for more memory."
        )


class JobError(RuntimeError):
    """A job failed for a reason that its message explains in full."""


class ModelError(JobError):
    """The user's signal model raised an exception. The message gives the parameters."""


class Stopped(BaseException):
    """The job was asked to stop. Like KeyboardInterrupt, it passes ``except Exception``."""


@contextmanager
def at_key(key: str) -> Iterator[None]:
    """Begin the message of any InputError with the config key or file that it concerns, if any."""
    try:
        yield
    except InputError as error:
        if not key:
            raise
        raise InputError(f"{key}: {error}") from None


def suggest(name: str, valid: Iterable[str]) -> str:
    """Return a sentence that names the nearest of `valid`, or lists them if none is near."""
    spellings = {option.lower(): option for option in valid}
    nearest = get_close_matches(name.lower(), spellings, n=1)
    if nearest:
        return f"Did you mean '{spellings[nearest[0]]}'?"
    return f"Choose from: {', '.join(spellings.values())}."


def out_of_memory(error: MemoryError) -> OutOfMemory:
    """Explain a failed allocation, which means that the input is too large for this machine."""
    return OutOfMemory(f" ({error})" if str(error) else "")


@contextmanager
def without_file_locks(path: object) -> Iterator[None]:
    """Explain HDF5's failure to lock `path`, which only the environment can have asked for."""
    try:
        yield
    except OSError as error:
        if "unable to lock file" not in str(error):
            raise
        raise InputError(
            f"HDF5 cannot use file locking on {path}, and HDF5_USE_FILE_LOCKING forces it. Unset "
            "that variable or set it to FALSE, and run the command again (a job, with --resume)."
        ) from None
