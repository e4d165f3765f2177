"""Spherical water clusters of any size."""

from string import ascii_uppercase

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from distdm.errors import InputError
from distdm.structure.atoms import Labels, Structure
from distdm.structure.elements import HYDROGEN, MASSES, OXYGEN
from distdm.units import AVOGADRO_PER_MOL

# The gas-phase molecule (Benedict, Gailar and Plyler 1956), oxygen first.
_BOND_ANGSTROM, _HALF_ANGLE = 0.9572, np.radians(104.52 / 2)
_MOLECULE = _BOND_ANGSTROM * np.array(
    [[0, 0, 0], *([side * np.sin(_HALF_ANGLE), np.cos(_HALF_ANGLE), 0] for side in (1, -1))]
)
_CUBIC_ANGSTROM_PER_ML = 1e24
_CONTACT_ANGSTROM = 2.0  # between atoms of different molecules, as Packmol users choose
_DENSITY_RANGE_G_PER_ML = (1e-3, 1.2)  # from steam to where the contacts can no longer be kept
_MOST_MOLECULES = 10**7  # about 10 GB while building
_JITTER = 0.06  # of the distance between sites: enough to break the lattice's symmetry
_MOST_ROUNDS = 2000  # of turning the molecules that touch; a few hundred suffice
_RESIDUES_PER_CHAIN = 9999  # what a PDB file can number
_FCC_CELL = np.array([[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]) / 2


def build_water(molecules: int, density: float = 1.0, seed: int = 0) -> Structure:
    """Randomly turned molecules near the sites of a close-packed lattice; density in g/mL."""
    low, high = _DENSITY_RANGE_G_PER_ML
    if not 1 <= molecules <= _MOST_MOLECULES:
        raise InputError(
            f"the number of molecules must be 1 to {_MOST_MOLECULES:,}, not {molecules}."
        )
    if not low <= density <= high:
        raise InputError(f"--density must be {low} to {high} g/mL, not {density}.")
    if seed < 0:
        raise InputError(f"--seed must not be negative, and is {seed}.")
    random = np.random.default_rng(seed)
    sites, spacing = _lattice_sphere(molecules, density)
    atoms = np.empty((molecules, len(_MOLECULE), 3))
    moving = np.arange(molecules)
    near = cKDTree(sites).query_pairs(1.2 * spacing, output_type="ndarray")  # the first shell
    for _ in range(_MOST_ROUNDS):
        turns = Rotation.from_quat(random.normal(size=(moving.size, 4))).as_matrix()
        centres = sites[moving] + _JITTER * spacing * random.uniform(-1, 1, (moving.size, 3))
        atoms[moving] = centres[:, None] + (_MOLECULE - _MOLECULE.mean(axis=0)) @ turns
        moved = np.zeros(molecules, bool)
        moved[moving] = True
        pairs = near[moved[near].any(axis=1)]
        gaps = np.linalg.norm(atoms[pairs[:, 0], :, None] - atoms[pairs[:, 1], None], axis=-1)
        touching = pairs[(gaps < _CONTACT_ANGSTROM).any(axis=(1, 2))]
        if not touching.size:
            numbers = np.tile([OXYGEN, HYDROGEN, HYDROGEN], molecules)
            return Structure(
                numbers, atoms.reshape(-1, 3), name=f"water-{molecules}", labels=_labels(molecules)
            )
        # A molecule that has just moved tries again; now and then its partner gives way.
        second = moved[touching[:, 1]] ^ (random.random(len(touching)) < 0.02)
        moving = np.unique(np.where(second, touching[:, 1], touching[:, 0]))
    raise InputError(f"{molecules} waters cannot be packed at {density} g/mL. Lower --density.")


def _labels(molecules: int) -> Labels:
    chain, number = np.divmod(np.repeat(np.arange(molecules), len(_MOLECULE)), _RESIDUES_PER_CHAIN)
    letters = np.take(list(ascii_uppercase), chain, mode="wrap")
    return Labels(
        np.tile(["O", "H1", "H2"], molecules),
        np.full(chain.size, "HOH"),
        letters,
        (number + 1).astype("U4"),
    )


def _lattice_sphere(count: int, density: float) -> tuple[np.ndarray, float]:
    """The `count` sites nearest the origin, and the distance between neighbouring sites."""
    grams = (MASSES[OXYGEN] + 2 * MASSES[HYDROGEN]) / AVOGADRO_PER_MOL
    edge = np.cbrt(len(_FCC_CELL) * grams / density * _CUBIC_ANGSTROM_PER_ML)
    cells = int(np.cbrt(3 * count / (4 * np.pi * len(_FCC_CELL)))) + 2
    corners = np.indices((2 * cells + 1,) * 3).reshape(3, -1).T - cells
    sites = edge * (corners[:, None] + _FCC_CELL).reshape(-1, 3)
    return sites[np.argsort(np.square(sites).sum(axis=1), kind="stable")[:count]], edge / np.sqrt(2)
