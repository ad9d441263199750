"""The exceptions that reach users."""


class SdparaError(Exception):
    """Base of every error that the solver raises on purpose."""


class InputError(SdparaError, ValueError):
    """Bad data, a bad file, a bad option, or a part that is not installed."""


class WorkerError(SdparaError, RuntimeError):
    """A rank failed or vanished, or the server cannot be reached."""


class MemoryLimitError(SdparaError, MemoryError):
    """The problem does not fit in the memory that is available."""

    need = float("inf")  # the predicted bytes, if they are known


def gigabytes(count: float) -> str:
    """Format a number of bytes for a message."""
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.3g} MB"
