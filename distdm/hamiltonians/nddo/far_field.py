"""The Coulomb potential of distant atoms, from their multipoles. No pair is ever cut off.

An atom's charge distribution, less its core, is a net electron count q, a vector m = 2 P(s, p)
and a tensor T = P(p, p′) with trace t. With n the unit vector from a to b, two atoms repel by

    xₐ · G₀ x_b + (mₐ, Tₐ n) · G₁ (m_b, T_b n) + g₂ Tₐ : T_b,    x = (q, t, m·n, n·T n).

This form is exact for the NDDO integrals. Each of its functions of distance is r⁻¹⁻ˡᵃ⁻ˡᵇ times a
power series in r⁻², which holds the damping and the size of the point-charge multipoles; a few
terms are fitted. Between two radii the pair passes smoothly from the near field to this sum.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from distdm.compiled import inlined, kernel
from distdm.hamiltonians.nddo.box_tree import BoxTree
from distdm.hamiltonians.nddo.distant_field import DistantField
from distdm.hamiltonians.nddo.parameters import Element
from distdm.hamiltonians.nddo.repulsion import Quartet, S, X, Y, Z, repulsion_integral
from distdm.parallel import Comm
from distdm.threads import in_threads, pieces

HANDOVER_WIDTH_ANGSTROM = 0.5
_TERMS = 4
_LEAST_TARGETS = 256  # fewer are not worth gathering the sources again for another thread
_LEAST_ATOMS_FOR_BOXES = 20_000  # below, the direct sum is as fast
# From this error of a pair in eV: a box's edge in Å, and the nodes along it.
_BOXES = ((4e-6, (12.0, 6)), (4e-7, (14.0, 7)), (0.0, (16.0, 8)))
_HANDOVER_CHOICES_ANGSTROM = np.arange(4.5, 20.0, 0.5)
_TYPICAL_MOMENTS = np.array([1.0, 4.0, 1.0, 2.0])  # of q, t, m·n and n·T n, in electrons

# The functions of distance: G₀ by rows, G₁ by rows, g₂. Each decays as r to minus this power.
_ORDERS = np.array([0, 2, 1, 2])
_POWERS = 1 + np.concatenate((np.add.outer(_ORDERS, _ORDERS).ravel(), [2, 3, 3, 4], [4]))
_G1, _G2 = 16, 20
# Rows of an array of multipoles or potentials: q, t, m, and T as xx, yy, zz, xy, xz, yz.
_COMPONENTS = 11
_TENSOR_ROWS, _TENSOR_COLUMNS = np.array([X, Y, Z, X, X, Y]), np.array([X, Y, Z, Y, Z, Z])


class Series(NamedTuple):
    start: float  # Å: where the handover from the near field begins
    coefficients: np.ndarray  # by function and power of r⁻²


class FarField:
    """A direct sum over the atoms of neighbouring boxes, vectorized over those of one element, and
    a multipole method beyond. A small structure is one box."""

    def __init__(
        self,
        elements: Sequence[Element],
        kinds: np.ndarray,
        positions: np.ndarray,
        mine: range,
        error: float,
        comm: Comm,
    ) -> None:
        """`error` in eV bounds the misfit of one pair's energy. It sets the handover radii, and the
        size and order of the boxes."""
        self._elements, self._kinds, self._positions, self._mine = elements, kinds, positions, mine
        self._series = [[_fit_series(a, b, error) for b in elements] for a in elements]
        self.handover = np.array([[series.start for series in row] for row in self._series])
        # Both atoms of a pair must share it out alike.
        assert np.array_equal(self.handover, self.handover.T)
        self._tree = self._distant = None
        if len(kinds) >= _LEAST_ATOMS_FOR_BOXES:
            edge, order = next((box for least, box in _BOXES if error >= least), _BOXES[-1][1])
            edge = max(edge, self.handover.max() + HANDOVER_WIDTH_ANGSTROM)
            self._tree = BoxTree(positions, mine, edge, comm)
            with_charge = np.array([[s.coefficients[:4] for s in row] for row in self._series])
            my_kinds = kinds[mine.start : mine.stop]
            self._distant = DistantField(self._tree, elements, my_kinds, with_charge, order)

    def potentials(self, net_blocks: np.ndarray) -> np.ndarray:
        """Collective. What the far field adds to this rank's diagonal blocks of the Fock matrix."""
        multipoles, mine = _multipoles(net_blocks), self._mine
        potential = np.zeros((len(mine), _COMPONENTS))
        neighbourhoods: Iterable[tuple[np.ndarray, np.ndarray]]
        everyone, my_atoms = np.arange(len(multipoles)), np.arange(mine.start, mine.stop)
        neighbourhoods = [(my_atoms[run], everyone) for run in pieces(len(mine), _LEAST_TARGETS)]
        if self._tree and self._distant:
            potential += self._distant.potentials(multipoles[mine.start : mine.stop])
            neighbourhoods = self._tree.neighbourhoods()

        def add(atoms: tuple[np.ndarray, np.ndarray]) -> None:
            potential[atoms[0] - mine.start] += self._direct_sum(*atoms, multipoles)

        in_threads(add, neighbourhoods)
        return _blocks(potential, net_blocks.shape[1])

    def _direct_sum(
        self, targets: np.ndarray, nearby: np.ndarray, multipoles: np.ndarray
    ) -> np.ndarray:
        potential = np.zeros((targets.size, _COMPONENTS))
        for b, source_element in enumerate(self._elements):
            sources = nearby[self._kinds[nearby] == b]
            where = np.ascontiguousarray(self._positions[sources].T)
            moments = np.ascontiguousarray(multipoles[sources].T)
            for a, element in enumerate(self._elements):
                chosen = self._kinds[targets] == a
                places, series = self._positions[targets[chosen]], self._series[a][b]
                polar_a, polar_b = element.orbitals > 1, source_element.orbitals > 1
                potential[chosen] += _sum(places, polar_a, where, moments, polar_b, *series)
        return potential


def _multipoles(blocks: np.ndarray) -> np.ndarray:
    multipoles = np.zeros((len(blocks), _COMPONENTS))
    multipoles[:, 0] = np.einsum("aii->a", blocks)
    if blocks.shape[1] > 1:
        multipoles[:, 1] = multipoles[:, 0] - blocks[:, S, S]
        multipoles[:, 2:5] = 2 * blocks[:, S, X:]
        multipoles[:, 5:] = blocks[:, _TENSOR_ROWS, _TENSOR_COLUMNS]
    return multipoles


def _blocks(potential: np.ndarray, orbitals: int) -> np.ndarray:
    """The transpose of `_multipoles`."""
    blocks = np.zeros((len(potential), orbitals, orbitals))
    if orbitals > 1:
        blocks[:, S, X:] = blocks[:, X:, S] = potential[:, 2:5]
        blocks[:, _TENSOR_ROWS, _TENSOR_COLUMNS] = potential[:, 5:]
        blocks[:, _TENSOR_COLUMNS, _TENSOR_ROWS] = potential[:, 5:]
        blocks[:, X:, X:] += potential[:, 1, None, None] * np.eye(3)
    return np.asarray(blocks + potential[:, 0, None, None] * np.eye(orbitals))


def _radial_functions(a: Element, b: Element, r: np.ndarray) -> np.ndarray:
    """G₀, G₁ and g₂ from the exact integrals, by distance and function."""

    def integral(quartet: Quartet) -> np.ndarray:
        exists = quartet[1] < a.orbitals and quartet[3] < b.orbitals
        return repulsion_integral(a, b, quartet, r) if exists else np.zeros_like(r)

    def matrix(products: list[tuple[int, int]]) -> np.ndarray:
        values = [[integral((*left, *right)) for right in products] for left in products]
        return np.moveaxis(np.array(values), -1, 0)

    twisted = integral((X, Y, X, Y))
    axial = matrix([(S, S), (S, Z), (Z, Z), (X, X)])
    axial[:, 3, 3] -= 2 * twisted
    # The populations of ss, sz, zz and xx + yy, in terms of q, t, m·n and n·T n.
    populations = np.array([[1, -1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 1, 0, -1]])
    g0 = populations.T @ axial @ populations
    g1 = matrix([(S, X), (X, Z)]) * np.outer([1, 2], [1, 2])
    # G₁ and g₂ act on whole vectors and tensors: take away their parts along n.
    g0[:, 2:, 2:] -= g1
    g0[:, 3, 3] += 2 * twisted
    g1[:, 1, 1] -= 4 * twisted
    for element, block in ((a, g0), (b, g0.swapaxes(1, 2))):
        block[:, 1:] *= element.orbitals > 1
    return np.column_stack((g0.reshape(-1, 16), g1.reshape(-1, 4), 2 * twisted))


@cache
def _fit_series(a: Element, b: Element, error: float) -> Series:
    """Interpolate at Chebyshev's nodes in r⁻², from the first radius at which that is enough."""
    nodes = np.append((1 + np.polynomial.chebyshev.chebpts1(_TERMS)) / 2, 1.0)
    r = np.divide.outer(_HANDOVER_CHOICES_ANGSTROM, np.sqrt(nodes))
    exact = _radial_functions(a, b, r.ravel()).reshape(*r.shape, -1)
    powers = np.vander(nodes, _TERMS, increasing=True)
    series = np.linalg.inv(powers[:-1]) @ (exact * r[..., None] ** _POWERS)[:, :-1]
    misfit = np.abs(powers[-1] @ series / r[:, -1:] ** _POWERS - exact[:, -1])[:, :_G1]
    enough = misfit @ np.outer(_TYPICAL_MOMENTS, _TYPICAL_MOMENTS).ravel() < error
    choice = int(enough.argmax()) if enough.any() else -1
    start = _HANDOVER_CHOICES_ANGSTROM[choice]
    return Series(
        float(start), np.ascontiguousarray(series[choice].T * start ** (2 * np.arange(_TERMS)))
    )


@inlined
def far_share(distance_squared: float, start: float) -> float:
    """How much of a pair belongs to the far field: 0 up to `start`, then smoothly up to 1."""
    span = HANDOVER_WIDTH_ANGSTROM * (2 * start + HANDOVER_WIDTH_ANGSTROM)
    x = min(max((distance_squared - start * start) * (1 / span), 0.0), 1.0)
    return x * x * (3 - 2 * x)


@inlined
def _geometry(
    target: tuple[float, float, float], sources: np.ndarray, j: int, start: float
) -> tuple[float, float, float, float, float]:
    """The unit vector to source j, 1/r, and the far field's share of 1/r."""
    x, y, z = sources[0, j] - target[0], sources[1, j] - target[1], sources[2, j] - target[2]
    square = x * x + y * y + z * z
    u = 1 / np.sqrt(max(square, start * start))
    return x * u, y * u, z * u, u, far_share(square, start) * u


@inlined
def _series(c: np.ndarray, f: int, u: float) -> float:
    v = u * u
    return float(c[f, 0] + v * (c[f, 1] + v * (c[f, 2] + v * c[f, 3])))


@inlined
def _project(
    moments: np.ndarray, j: int, x: float, y: float, z: float
) -> tuple[float, float, float, float, float]:
    """T n, m·n and n·T n of source j."""
    tx = moments[5, j] * x + moments[8, j] * y + moments[9, j] * z
    ty = moments[8, j] * x + moments[6, j] * y + moments[10, j] * z
    tz = moments[9, j] * x + moments[10, j] * y + moments[7, j] * z
    along = moments[2, j] * x + moments[3, j] * y + moments[4, j] * z
    return tx, ty, tz, along, tx * x + ty * y + tz * z


@inlined
def _axial(c: np.ndarray, row: int, u: float, q: float, t: float, mn: float, tnn: float) -> float:
    """One row of G₀ x, without the target's powers of 1/r."""
    quadrupole = _series(c, 4 * row + 1, u) * t + _series(c, 4 * row + 3, u) * tnn
    return _series(c, 4 * row, u) * q + u * (_series(c, 4 * row + 2, u) * mn + u * quadrupole)


@kernel
def _sum(
    targets: np.ndarray,
    polar_targets: bool,
    sources: np.ndarray,
    moments: np.ndarray,
    polar_sources: bool,
    start: float,
    c: np.ndarray,
) -> np.ndarray:
    """The derivative of the energy by each target's multipoles. An atom that is not polar has
    only a charge; each of the four cases has its own loop, so that it is vectorized."""
    potential = np.zeros((len(targets), _COMPONENTS))
    for i in range(len(targets)):
        here = (targets[i, 0], targets[i, 1], targets[i, 2])
        vq = vt = vx = vy = vz = vxx = vyy = vzz = vxy = vxz = vyz = 0.0
        if not polar_targets and not polar_sources:
            for j in range(sources.shape[1]):
                x, y, z, u, w = _geometry(here, sources, j, start)
                vq += w * _series(c, 0, u) * moments[0, j]
        elif not polar_targets:
            for j in range(sources.shape[1]):
                x, y, z, u, w = _geometry(here, sources, j, start)
                tx, ty, tz, mn, tnn = _project(moments, j, x, y, z)
                vq += w * _axial(c, 0, u, moments[0, j], moments[1, j], mn, tnn)
        elif not polar_sources:
            for j in range(sources.shape[1]):
                x, y, z, u, w = _geometry(here, sources, j, start)
                w *= moments[0, j]
                vq += w * _series(c, 0, u)
                vt += w * u * u * _series(c, 4, u)
                pull, bend = w * u * _series(c, 8, u), w * u * u * _series(c, 12, u)
                vx, vy, vz = vx + pull * x, vy + pull * y, vz + pull * z
                vxx, vyy, vzz = vxx + bend * x * x, vyy + bend * y * y, vzz + bend * z * z
                vxy, vxz, vyz = vxy + bend * x * y, vxz + bend * x * z, vyz + bend * y * z
        else:
            for j in range(sources.shape[1]):
                x, y, z, u, w = _geometry(here, sources, j, start)
                tx, ty, tz, mn, tnn = _project(moments, j, x, y, z)
                q, t = moments[0, j], moments[1, j]
                mx, my, mz = moments[2, j], moments[3, j], moments[4, j]
                w2 = w * u * u
                vq += w * _axial(c, 0, u, q, t, mn, tnn)
                vt += w2 * _axial(c, 1, u, q, t, mn, tnn)
                pull = w * u * _axial(c, 2, u, q, t, mn, tnn)
                mm, mt = w2 * _series(c, _G1, u), w2 * u * _series(c, _G1 + 1, u)
                vx += pull * x + mm * mx + mt * tx
                vy += pull * y + mm * my + mt * ty
                vz += pull * z + mm * mz + mt * tz
                # The potential on T is the symmetric part of n ⊗ e, plus g₂ T.
                bend = w2 * _axial(c, 3, u, q, t, mn, tnn)
                tm, tt = w2 * u * _series(c, _G1 + 2, u), w2 * u * u * _series(c, _G1 + 3, u)
                ex = bend * x + tm * mx + tt * tx
                ey = bend * y + tm * my + tt * ty
                ez = bend * z + tm * mz + tt * tz
                twist = w2 * u * u * _series(c, _G2, u)
                vxx += x * ex + twist * moments[5, j]
                vyy += y * ey + twist * moments[6, j]
                vzz += z * ez + twist * moments[7, j]
                vxy += 0.5 * (x * ey + y * ex) + twist * moments[8, j]
                vxz += 0.5 * (x * ez + z * ex) + twist * moments[9, j]
                vyz += 0.5 * (y * ez + z * ey) + twist * moments[10, j]
        for n, value in enumerate((vq, vt, vx, vy, vz, vxx, vyy, vzz, vxy, vxz, vyz)):
            potential[i, n] = value
    return potential
