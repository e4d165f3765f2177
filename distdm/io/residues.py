"""What PDB and mmCIF files have in common."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np

from distdm.errors import InputError
from distdm.structure.atoms import Labels, Structure
from distdm.structure.elements import HYDROGEN, SYMBOLS

# In these, which all have hydrogens, a name's first letter is its element: CA is not calcium.
STANDARD_RESIDUES = frozenset(
    """ALA ARG ASN ASP CYS GLN GLU GLY HIS ILE LEU LYS MET PHE PRO SER THR TRP TYR VAL
    ASH CYM CYX GLH HID HIE HIP HSD HSE HSP LYN ACE NME NMA
    A C G U DA DC DG DT HOH WAT SOL TIP3""".split()  # noqa: SIM905
)
ALTERNATES_NOTE = "{path} has alternate locations: using those of highest occupancy."


def best_locations(sites: Sequence[tuple[Hashable, str, float]]) -> list[bool]:
    """Which atoms to keep, from each one's residue, location ('' for the only one) and
    occupancy."""
    occupancies: dict[Hashable, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for residue, location, occupancy in sites:
        if location:
            occupancies[residue][location].append(occupancy)
    best = {
        residue: max(found, key=lambda label: np.mean(found[label]).round(6))  # noqa: B023
        for residue, found in occupancies.items()
    }
    return [location in ("", best.get(residue)) for residue, location, _ in sites]


def check_hydrogens(path: Path, numbers: np.ndarray, labels: Labels) -> None:
    if HYDROGEN not in numbers and STANDARD_RESIDUES.intersection(
        np.char.upper(labels.residue_name)
    ):
        raise InputError(
            f"{path} has no hydrogens. Add them first, with PDBFixer, pdb2pqr or MOPAC's ADD-H."
        )


def labels_of(structure: Structure) -> Labels:
    """Its own, or those of one unknown residue."""
    symbols = np.array(SYMBOLS)[structure.numbers]
    return structure.labels or Labels(
        symbols, *(np.full(len(structure), x) for x in ("UNK", "A", "1"))
    )
