"""The Coulomb potential of distant atoms, from their multipoles. No pair is ever cut off.

An atom's charge distribution, less its core, is a net electron count q, a vector m = 2 P(s, p)
and a tensor T = P(p, p′) with trace t. With n the unit vector from a to b, two atoms repel by

    xₐ · G₀ x_b + (mₐ, Tₐ n) · G₁ (m_b, T_b n) + g₂ Tₐ : T_b,    x = (q, t, m·n, n·T n).

This form is exact for the NDDO integrals. Each of its functions of distance is r⁻¹⁻ˡᵃ⁻ˡᵇ times a
power series in r⁻², which holds the damping and the size of the point-charge multipoles; a few
terms are fitted. Between two radii the pair passes smoothly from the near field to this sum.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from distdm.hamiltonians.box_tree import BoxTree
from distdm.hamiltonians.nddo.distant_field import DistantField
from distdm.hamiltonians.nddo.far_gradient import gradient_sum
from distdm.hamiltonians.nddo.far_sites import Sites
from distdm.hamiltonians.nddo.far_sum import COMPONENTS, G1, HANDOVER_WIDTH_ANGSTROM, potential_sum
from distdm.hamiltonians.nddo.harmonics import S, X, Y, Z
from distdm.hamiltonians.nddo.parameters import Element
from distdm.hamiltonians.nddo.repulsion import Quartet, Site, repulsion_integral
from distdm.parallel import Comm
from distdm.threads import in_threads, pieces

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
_TENSOR_ROWS, _TENSOR_COLUMNS = np.array([X, Y, Z, X, X, Y]), np.array([X, Y, Z, Y, Z, Z])
_TWICE_MIXED = np.repeat([1, 2], [8, 3])  # xy stands for yx too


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
        self._sites = sites = Sites(elements, kinds, mine)
        kinds, positions, mine = sites.kinds, positions[sites.atoms], sites.mine
        self._elements = [site for group in sites.of_elements for site in group]
        self._kinds, self._positions, self._mine = kinds, positions, mine
        choices = np.array(
            [[_handover(a, b, error) for b in sites.of_elements] for a in sites.of_elements]
        )
        self.handover = _HANDOVER_CHOICES_ANGSTROM[choices]
        listed = [(n, site) for n, group in enumerate(sites.of_elements) for site in group]
        self._series = [[_series(a, b, choices[m, n]) for n, b in listed] for m, a in listed]
        # Both atoms of a pair must share it out alike.
        assert np.array_equal(self.handover, self.handover.T)
        self._tree = self._distant = None
        if len(kinds) >= _LEAST_ATOMS_FOR_BOXES:
            edge, order = next((box for least, box in _BOXES if error >= least), _BOXES[-1][1])
            edge = max(edge, self.handover.max() + HANDOVER_WIDTH_ANGSTROM)
            self._tree = BoxTree(positions, mine, edge, comm)
            with_charge = np.array([[s.coefficients[:4] for s in row] for row in self._series])
            my_kinds = kinds[mine.start : mine.stop]
            self._distant = DistantField(self._tree, self._elements, my_kinds, with_charge, order)

    def potentials(self, net_blocks: np.ndarray) -> np.ndarray:
        """Collective. What the far field adds to this rank's diagonal blocks of the Fock matrix."""
        blocks, mine = self._sites.blocks(net_blocks), self._mine
        multipoles = _multipoles(blocks)
        potential = self._direct_sum(multipoles, is_gradient=False)
        if self._distant:
            potential += self._distant.potentials(multipoles[mine.start : mine.stop])
        return self._sites.potentials(_blocks(potential, blocks.shape[1]), net_blocks.shape[1])

    def gradient(self, net_blocks: np.ndarray) -> np.ndarray:
        """Collective. Of this rank's atoms, in eV/Å."""
        multipoles = _multipoles(self._sites.blocks(net_blocks))
        gradient, own = self._direct_sum(multipoles, is_gradient=True), multipoles[self._mine]
        if self._distant:
            for axis in range(3):
                slopes = self._distant.potentials(own, axis)
                gradient[:, axis] += (own * slopes) @ _TWICE_MIXED
        return self._sites.summed(gradient)

    def _direct_sum(self, multipoles: np.ndarray, is_gradient: bool) -> np.ndarray:
        mine = self._mine
        sums = np.zeros((len(mine), 3 if is_gradient else COMPONENTS))

        def add(neighbourhood: tuple[np.ndarray, np.ndarray]) -> None:
            targets, nearby = neighbourhood
            for b, source_element in enumerate(self._elements):
                sources = nearby[self._kinds[nearby] == b]
                where, moments = (
                    np.ascontiguousarray(x[sources].T) for x in (self._positions, multipoles)
                )
                for a, element in enumerate(self._elements):
                    chosen = targets[self._kinds[targets] == a]
                    places, series = self._positions[chosen], self._series[a][b]
                    polar_a, polar_b = element.orbitals > 1, source_element.orbitals > 1
                    if is_gradient:
                        own = np.ascontiguousarray(multipoles[chosen].T)
                        part = gradient_sum(
                            places, own, where, moments, polar_a or polar_b, *series
                        )
                    else:
                        part = potential_sum(places, polar_a, where, moments, polar_b, *series)
                    sums[chosen - mine.start] += part

        everyone = np.arange(len(multipoles))
        in_one_box = [
            (everyone[mine[run.start : run.stop]], everyone)
            for run in pieces(len(mine), _LEAST_TARGETS)
        ]
        in_threads(add, self._tree.neighbourhoods() if self._tree else in_one_box)
        return sums


def _multipoles(blocks: np.ndarray) -> np.ndarray:
    multipoles = np.zeros((len(blocks), COMPONENTS))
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


def _radial_functions(a: Site, b: Site, r: np.ndarray) -> np.ndarray:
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


def _handover(sites_a: list[Site], sites_b: list[Site], error: float) -> int:
    """The first choice at which all the series of two elements are good enough."""
    enough = np.max([_fits(a, b)[1] for a in sites_a for b in sites_b], axis=0) < error
    return int(enough.argmax()) if enough.any() else -1


def _series(a: Site, b: Site, choice: int) -> Series:
    start = _HANDOVER_CHOICES_ANGSTROM[choice]
    coefficients = _fits(a, b)[0][choice].T * start ** (2 * np.arange(_TERMS))
    return Series(float(start), np.ascontiguousarray(coefficients))


@cache
def _fits(a: Site, b: Site) -> tuple[np.ndarray, np.ndarray]:
    """For each choice of the handover: the series through Chebyshev's nodes in r⁻², and their
    error in a typical pair's energy."""
    nodes = np.append((1 + np.polynomial.chebyshev.chebpts1(_TERMS)) / 2, 1.0)
    r = np.divide.outer(_HANDOVER_CHOICES_ANGSTROM, np.sqrt(nodes))
    exact = _radial_functions(a, b, r.ravel()).reshape(*r.shape, -1)
    powers = np.vander(nodes, _TERMS, increasing=True)
    series = np.linalg.inv(powers[:-1]) @ (exact * r[..., None] ** _POWERS)[:, :-1]
    misfit = np.abs(powers[-1] @ series / r[:, -1:] ** _POWERS - exact[:, -1])[:, :G1]
    return series, misfit @ np.outer(_TYPICAL_MOMENTS, _TYPICAL_MOMENTS).ravel()
