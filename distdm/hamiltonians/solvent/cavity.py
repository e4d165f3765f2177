"""The cavity's surface: points on each atom's sphere, and how exposed each is.

A point is exposed as far as it lies outside the other atoms, and a probe of solvent can reach its
part of the sphere. Exposure falls smoothly from 1 to 0, so points come and go without a step in the
energy (Lange and Herbert, J. Chem. Phys. 133, 244111 (2010)). They do not turn with the molecule.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from distdm.compiled import inlined, kernel
from distdm.structure.elements import SYMBOLS
from distdm.structure.neighbours import Neighbours, find_neighbours

# In Å, from the areas that MOPAC 22 prints for single ions.
RADII = {
    "H": 1.30, "C": 2.00, "N": 1.83, "O": 1.72, "F": 1.72, "Na": 2.66, "Mg": 2.02, "P": 2.11,
    "S": 2.16, "Cl": 2.05, "K": 3.22, "Ca": 2.54, "Zn": 1.63, "Br": 2.16, "I": 2.32,
}  # fmt: skip
_PROBE_ANGSTROM = 1.3  # MOPAC's
_AREA_PER_POINT = 0.6  # Å²
_BURIED = 0.01  # this is taken from every exposure, and what is left with none is dropped
_SOFTNESS_ANGSTROM = 0.3  # half the distance over which an atom hides a point,
_PROBE_SOFTNESS_ANGSTROM = 0.4  # and a probe
_SHARPNESS = 4.85  # a Gaussian's exponent times the points' spacing; gives an ion Born's energy
# Fitted to MOPAC's solvation energies, which drivers/solvation.py compares. Its default segments
# are coarse, and screen a neutral molecule some 7% more than fine ones; so do broader Gaussians.
_BROADER = dict.fromkeys(("H", "C", "N", "O", "P", "S"), 3.8)
_FOCUS = 18.0  # a probe reaches the points at an angle θ by exp(−FOCUS (1 − cos θ))
_SATURATION = 15  # where a share s of the probes fit, (1 − s) to this power stays dry


class _Spheres(NamedTuple):
    """Those of one element. The last three are by atom and point."""

    atoms: np.ndarray
    radius: float
    outside: np.ndarray
    dry: np.ndarray  # the share of the probes that do not fit
    kept: np.ndarray


class Cavity:
    """Of this rank's atoms."""

    def __init__(self, numbers: np.ndarray, positions: np.ndarray, mine: range) -> None:
        elements, kinds = np.unique(numbers, return_inverse=True)
        radii = np.array([RADII[SYMBOLS[number]] for number in elements])
        self._positions, self._radii, self._first = positions, radii[kinds], mine.start
        apart = np.add.outer(radii, radii) + 2 * _PROBE_ANGSTROM + _PROBE_SOFTNESS_ANGSTROM
        self._neighbours = find_neighbours(positions, mine, kinds, apart)
        self._spheres, parts = [], []
        for kind, radius in enumerate(radii):
            grid, atoms = _sphere(radius), mine.start + np.flatnonzero(kinds[mine] == kind)
            none = np.zeros((atoms.size, len(grid)))
            outside, fitting = (
                self._clear(atoms, radius, probe, none)[0] for probe in (False, True)
            )
            dry = np.maximum(1 - fitting @ _spread(radius), 0.0)
            exposure = (outside * (1 - dry**_SATURATION) - _BURIED) / (1 - _BURIED)
            self._spheres.append(_Spheres(atoms, radius, outside, dry, exposure > 0))
            row, point = np.nonzero(exposure > 0)
            sharpness = _BROADER.get(SYMBOLS[elements[kind]], _SHARPNESS)
            exponents = np.full(row.size, sharpness * np.sqrt(len(grid) / (4 * np.pi)) / radius)
            points = positions[atoms[row]] + radius * grid[point]
            parts.append((atoms[row], points, exposure[row, point], exponents))
        columns = map(np.concatenate, zip(*parts, strict=True))
        self.atoms, self.points, self.exposure, self.exponents = columns

    def gradient(self, by_exposure: np.ndarray) -> np.ndarray:
        """On all atoms, from the energy's derivatives by the exposures."""
        gradient = np.zeros_like(self._positions)
        for atoms, radius, outside, dry, kept in self._spheres:
            slopes = np.zeros(kept.shape)
            slopes[kept], by_exposure = np.split(by_exposure, [kept.sum()])
            by_fitting = (
                slopes * outside * _SATURATION * dry ** (_SATURATION - 1) @ _spread(radius).T
            )
            gradient += self._clear(atoms, radius, False, slopes * (1 - dry**_SATURATION))[1]
            gradient += self._clear(atoms, radius, True, by_fitting)[1]
        return gradient / (1 - _BURIED)

    def _clear(
        self, atoms: np.ndarray, radius: float, is_probe: bool, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """How clear of the other atoms each point is, or its probe; and the weighted gradient."""
        offsets = (radius + is_probe * _PROBE_ANGSTROM) * _sphere(radius)
        reach = self._radii + is_probe * _PROBE_ANGSTROM
        softness = _PROBE_SOFTNESS_ANGSTROM if is_probe else _SOFTNESS_ANGSTROM
        others = self._positions, reach, self._neighbours, self._first
        return _clearances(atoms, offsets, weights, softness, *others)


@cache
def _spread(radius: float) -> np.ndarray:
    """Each probe's share in each point."""
    shares = np.exp(_FOCUS * (_sphere(radius) @ _sphere(radius).T - 1))
    return shares / shares.sum(axis=0)


@cache
def _sphere(radius: float) -> np.ndarray:
    """Fibonacci's lattice of unit vectors."""
    n = np.arange(round(4 * np.pi * radius**2 / _AREA_PER_POINT)) + 0.5
    z, angles = 1 - 2 * n / n.size, np.pi * (1 + np.sqrt(5)) * n
    return np.column_stack(
        (np.sqrt(1 - z**2) * np.cos(angles), np.sqrt(1 - z**2) * np.sin(angles), z)
    )


@inlined
def _clearance(distance: float, reach: float, softness: float) -> tuple[float, float]:
    """From 0 to 1, and its slope."""
    x = min(max((distance - reach) / (2 * softness) + 0.5, 0.0), 1.0)
    return x**3 * (10 - 15 * x + 6 * x * x), 15 * (x * (1 - x)) ** 2 / softness


@kernel
def _clearances(
    atoms: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    softness: float,
    positions: np.ndarray,
    reach: np.ndarray,
    neighbours: Neighbours,
    first: int,
) -> tuple[np.ndarray, np.ndarray]:
    clearances, gradient = np.ones(weights.shape), np.zeros_like(positions)
    for row, point in np.ndindex(weights.shape):
        a, product = atoms[row], 1.0
        for is_gradient in range(2 if weights[row, point] else 1):
            for n in range(neighbours.start[a - first], neighbours.start[a - first + 1]):
                if product == 0:
                    break
                b = neighbours.atom[n]
                x = positions[a, 0] + offsets[point, 0] - positions[b, 0]
                y = positions[a, 1] + offsets[point, 1] - positions[b, 1]
                z = positions[a, 2] + offsets[point, 2] - positions[b, 2]
                if b == a or x * x + y * y + z * z >= (reach[b] + softness) ** 2:
                    continue
                r = np.sqrt(x * x + y * y + z * z)
                clear, slope = _clearance(r, reach[b], softness)
                if is_gradient:
                    for axis, length in enumerate((x, y, z)):
                        pull = weights[row, point] * product * slope / clear * length / r
                        gradient[a, axis] += pull
                        gradient[b, axis] -= pull
                else:
                    product *= clear
        clearances[row, point] = product
    return clearances, gradient
