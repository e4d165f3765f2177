"""Small molecules built from bond lengths and angles. Together they hold every element."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from distdm import Structure
from distdm.structure.elements import atomic_number
from distdm.structure.water import build_water
from distdm.structure.z_matrix import place_atom

# Z-matrices: element, then (earlier atom, Å), (earlier atom, degrees), (earlier atom, degrees).
Z_MATRICES = {
    "halomethane": (0, "C; H 0 1.09; F 0 1.35 1 109; Cl 0 1.77 1 108 2 120; Br 0 1.93 1 107 2 240"),
    "iodoform": (0, "C; H 0 1.09; I 0 2.12 1 106; I 0 2.12 1 106 2 120; I 0 2.12 1 106 2 240"),
    "disulfane": (0, "S; S 0 2.05; H 0 1.34 1 98; H 1 1.34 0 98 2 90"),
    "phosphoryl": (0, "P; O 0 1.46; Cl 0 1.99 1 114; F 0 1.52 1 116 2 120; H 0 1.4 1 117 2 240"),
    "ammonium": (1, "N; H 0 1.02; H 0 1.02 1 109; H 0 1.02 1 110 2 120; H 0 1.02 1 109 2 240"),
    "formate": (-1, "C; O 0 1.26; O 0 1.26 1 129; H 0 1.12 1 115 2 180"),
    "cyanamide": (0, "C; N 0 1.16; N 0 1.35 1 177; H 2 1.0 0 115 1 60; H 2 1.0 0 115 3 135"),
}
# For PM6: the metals, a pair without parameters, and each of its molecular-mechanics terms.
PM6_Z_MATRICES = {
    "zinc-thiolate": (0, "Zn; S 0 2.2; Cl 0 2.1 1 165; H 1 1.34 0 98 2 60"),
    "sodium-formate": (0, "C; O 0 1.26; O 0 1.26 1 125; H 0 1.11 1 117 2 180; Na 1 2.2 0 88 2 5"),
    "magnesium-aquo": (2, "Mg; O 0 2.0; H 1 0.97 0 126; H 1 0.97 0 126 2 175"),
    "calcium-halide": (0, "Ca; F 0 2.0; Br 0 2.6 1 160"),
    "potassium-zincate": (0, "Zn; Cl 0 2.2; Cl 0 2.2 1 105; I 0 2.5 1 127 2 178; K 1 3.0 0 92 2 3"),
    "ynamine": (
        0,
        "C; C 0 1.2; H 0 1.06 1 178; N 1 1.34 0 177 2 40; H 3 1.0 1 118 0 10; F 3 1.4 1 114 4 145",
    ),
    "salt-bridge": (
        0,
        "C; O 0 1.26; O 0 1.26 1 127; H 0 1.11 1 116 2 180; N 1 2.75 0 115 2 10;"
        "H 4 1.05 1 8 0 30; H 4 1.02 5 109 1 0; H 4 1.02 5 109 6 120; H 4 1.02 5 109 6 240;"
        "O 2 2.8 0 120 1 170; H 9 0.97 2 6 0 0; H 9 0.96 10 104 2 100",
    ),
}
_METHYL = "C; H 0 1.08; H 0 1.08 1 119; H 0 1.09 1 119 2 165"
_ASKEW = Rotation.from_rotvec([0.9, 0.5, -0.3])  # so that no bond lies along an axis
_SPACING_ANGSTROM = 6.5  # pairs then fall on both sides of the far field's handover


def from_z_matrix(name: str, text: str, charge: int) -> Structure:
    numbers, positions = [], []
    for row in text.split(";"):
        symbol, *words = row.split()
        numbers.append(atomic_number(symbol))
        anchors = [positions[int(word)] for word in words[::2]]
        values = [*map(float, words[1::2]), 0.0, 0.0, 0.0][:3]
        positions.append(place_atom(anchors, *values) if anchors else np.zeros(3))
    return Structure(np.array(numbers), _ASKEW.apply(positions), charge, name=name)


def polyene(carbons: int) -> Structure:
    """All-trans; its density reaches much further than water's."""
    rows = ["C", "C 0 1.35", "C 1 1.45 0 123"]
    rows += [
        f"C {n - 1} {1.35 if n % 2 else 1.45} {n - 2} 123 {n - 3} 180" for n in range(3, carbons)
    ]
    rows += [f"H {n} 1.09 {n - 1} 118 {n + 1} 180" for n in range(1, carbons - 1)]
    last = carbons - 1
    for end, beside, beyond in ((0, 1, 2), (last, last - 1, last - 2)):
        rows += [f"H {end} 1.09 {beside} 121 {beyond} {torsion}" for torsion in (0, 180)]
    return from_z_matrix(f"polyene-{carbons}", ";".join(rows), 0)


def small_molecules(table: dict = Z_MATRICES) -> list[Structure]:
    return [from_z_matrix(name, text, charge) for name, (charge, text) in table.items()]


def radicals() -> list[Structure]:
    methyl, oxygen = from_z_matrix("methyl", _METHYL, 0), from_z_matrix("oxygen", "O; O 0 1.2", 0)
    return [replace(methyl, multiplicity=2), replace(oxygen, multiplicity=3)]


def mixture() -> Structure:
    """All the small molecules on the corners of a cube."""
    molecules = small_molecules()
    corners = _SPACING_ANGSTROM * np.indices((2, 2, 2)).reshape(3, -1).T
    positions = [m.positions + corner for m, corner in zip(molecules, corners, strict=False)]
    numbers = np.concatenate([m.numbers for m in molecules])
    return Structure(numbers, np.concatenate(positions), 0, name="mixture")


def large_molecules() -> list[Structure]:
    return [polyene(30), build_water(60, seed=1)]


def alkane(carbons: int) -> Structure:
    """All-trans, along x."""
    n = np.arange(carbons)
    side = np.where(n % 2, 1.0, -1.0)[:, None]
    backbone = np.outer(n, [1.27, 0, 0]) + side * [0, 0.43, 0]
    hydrogens = [backbone + side * [0, 0.63, 0] + [0, 0, z] for z in (0.89, -0.89)]
    ends = backbone[[0, -1]] + [[-0.9, 0, 0], [0.9, 0, 0]] - side[[0, -1]] * [0, 0.61, 0]
    numbers = np.repeat([6, 1], [carbons, 2 * carbons + 2])
    return Structure(numbers, np.vstack((backbone, *hydrogens, ends)), 0, name=f"alkane-{carbons}")
