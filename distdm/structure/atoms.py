"""A molecule or cluster."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from distdm.errors import InputError
from distdm.structure.elements import SYMBOLS
from distdm.values import whole_number

_COINCIDENT_ANGSTROM = 0.01  # below what any file's rounding explains
_CLOSEST_ANGSTROM = 0.4  # about half of the shortest bond, that of H₂
_FARTHEST_ANGSTROM = 1e6  # beyond it a double no longer resolves a bond to 1e-10 Å


class Labels(NamedTuple):
    """Text for each atom, as in a PDB file."""

    name: np.ndarray
    residue_name: np.ndarray
    chain: np.ndarray
    residue_number: np.ndarray  # with its insertion code

    def residues(self) -> tuple[np.ndarray, np.ndarray]:
        """Each run of atoms with one residue's labels, as 'A/LYS/13'; and each atom's run."""
        texts = np.array(
            [
                "/".join(row)
                for row in zip(self.chain, self.residue_name, self.residue_number, strict=True)
            ]
        )
        begins = np.append(True, texts[1:] != texts[:-1])
        return texts[begins], np.cumsum(begins) - 1


@dataclass(frozen=True, eq=False)
class Structure:
    """Atomic numbers, and positions in ångström. Charge and multiplicity are None if not stated."""

    numbers: np.ndarray
    positions: np.ndarray
    charge: int | None = None
    multiplicity: int | None = None
    name: str = "the structure"  # what messages call it
    labels: Labels | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        try:
            numbers, positions = np.asarray(self.numbers), np.asarray(self.positions)
        except ValueError:
            raise InputError(f"{self.name}: numbers and positions must be arrays.") from None
        if numbers.dtype.kind not in "iuf" or positions.dtype.kind not in "iuf":
            raise InputError(f"{self.name}: atomic numbers and positions must be real numbers.")
        if numbers.size == 0:
            raise InputError(f"{self.name} has no atoms.")
        if numbers.ndim != 1 or positions.shape != (numbers.size, 3):
            raise InputError(
                f"{self.name}: the atomic numbers have shape {numbers.shape} and the positions "
                f"{positions.shape}. They must be (atoms,) and (atoms, 3)."
            )
        unknown = np.flatnonzero(~np.isin(numbers, np.arange(1, len(SYMBOLS))))
        if unknown.size:
            raise InputError(
                f"{self.name}: atom {unknown[0] + 1} has the atomic number {numbers[unknown[0]]}, "
                "which is no element's."
            )
        lost = np.flatnonzero(~(np.abs(positions) < _FARTHEST_ANGSTROM).all(axis=1))
        if lost.size:
            raise InputError(
                f"{self.name}: atom {lost[0] + 1} is at {positions[lost[0]].tolist()}. Coordinates "
                f"must be finite, and within {_FARTHEST_ANGSTROM:g} Å of the origin."
            )
        object.__setattr__(self, "numbers", numbers.astype(np.int64))
        object.__setattr__(self, "positions", positions.astype(float, order="C"))
        for key in ("charge", "multiplicity"):
            if getattr(self, key) is not None:
                object.__setattr__(
                    self, key, whole_number(getattr(self, key), f"{self.name}: {key}")
                )
        if self.labels and any(len(column) != numbers.size for column in self.labels):
            raise InputError(f"{self.name}: there must be as many labels as atoms.")
        self._check_distances()

    def __len__(self) -> int:
        return self.numbers.size

    def at(self, positions: np.ndarray) -> "Structure":
        return replace(self, positions=positions)

    @property
    def formula(self) -> str:
        """Carbon, hydrogen, then the others by atomic number: 'C2 H6 O'."""
        counts = Counter(self.numbers.tolist())
        order = sorted(counts, key=lambda number: (SYMBOLS[number] != "C", number))
        return " ".join(SYMBOLS[n] + (str(counts[n]) if counts[n] > 1 else "") for n in order)

    def describe_atom(self, index: int) -> str:
        return f"{index + 1} ({SYMBOLS[self.numbers[index]]})"

    def _check_distances(self) -> None:
        from scipy.spatial import cKDTree

        distances, neighbours = cKDTree(self.positions).query(self.positions, k=2)
        nearest = distances[:, 1]
        atom = int(nearest.argmin())
        if nearest[atom] >= _CLOSEST_ANGSTROM:
            return
        other = next(int(index) for index in neighbours[atom] if index != atom)
        first, second = map(self.describe_atom, sorted((atom, other)))
        pair = f"{self.name}: atoms {first} and {second}"
        if nearest[atom] < _COINCIDENT_ANGSTROM:
            raise InputError(f"{pair} coincide. Remove one of them.")
        remedy = "Move or remove one of them."
        if np.median(nearest) < _CLOSEST_ANGSTROM:
            remedy = "So are most others: is the unit ångström? Multiply nanometres by 10."
        raise InputError(f"{pair} are too close, {nearest[atom]:.3f} Å apart. {remedy}")
