"""Which atoms an optimization may move."""

import re
from collections.abc import Iterable

import numpy as np

from distdm.errors import InputError
from distdm.structure.atoms import Structure
from distdm.structure.elements import HYDROGEN


def free_atoms(structure: Structure, frozen: str | Iterable[int] | None) -> np.ndarray:
    """`frozen` is text such as '1-10,15' or 'heavy', counted from 1; or indices, counted from 0."""
    is_free, count = np.ones(len(structure), bool), len(structure)
    if isinstance(frozen, str):
        for word in re.split(r"[,\s]+", frozen.strip().lower()):
            if word == "heavy":
                is_free &= structure.numbers == HYDROGEN
                continue
            span = re.fullmatch(r"([0-9]{1,9})(?:[-–]([0-9]{1,9}))?", word)
            if not span or not 1 <= int(span[1]) <= int(span[2] or span[1]) <= count:
                raise InputError(
                    f"--freeze takes atoms from 1 to {count}, as in 1-10,15, or 'heavy'; not "
                    f"'{word}'."
                )
            is_free[int(span[1]) - 1 : int(span[2] or span[1])] = False
    elif frozen is not None:
        indices = np.array(list(frozen))
        if indices.size and (
            indices.dtype.kind not in "iu" or not np.isin(indices, range(count)).all()
        ):
            raise InputError(f"the frozen atoms must be indices from 0 to {count - 1}.")
        is_free[indices.astype(int)] = False
    if not is_free.any():
        raise InputError("every atom is frozen, and nothing is left to optimize.")
    return is_free
