"""The errors that distdm raises on purpose. Each is raised on every rank of the communicator."""

from typing import Any


class DistdmError(Exception):
    """Base of all of them. The message names the cause and the way out."""


class InputError(DistdmError, ValueError):
    """A file, structure, matrix or setting cannot be used."""


class ConvergenceError(DistdmError):
    """An iteration did not reach the accuracy asked for.

    `result` is the last state, with `converged` false, or None where there is none.
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class Stopped(DistdmError):  # noqa: N818
    """The SCF has ended early, as asked or before its time limit, and has saved its checkpoint."""
