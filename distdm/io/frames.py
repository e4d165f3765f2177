"""What the readers of structures say when a file holds more than one cluster of atoms."""

import logging
from pathlib import Path

from distdm.errors import InputError

_log = logging.getLogger(__name__)

PERIODIC_NOTE = (
    "{path} has a periodic cell, which is not modelled: its atoms are treated as a cluster."
)


def choose_frame(path: Path, noun: str, count: int, wanted: int | None) -> int:
    """The index of the frame `wanted`, counted from 1; of the first, with a note, if None."""
    if wanted is None:
        if count > 1:
            _log.warning(f"{path}: using {noun} 1 of {count}. Choose another with --frame.")
        return 0
    if not 1 <= wanted <= count:
        raise InputError(f"{path} has no {noun} {wanted}: --frame must be 1 to {count}.")
    return wanted - 1
