"""Preconditioners of the orbital transformation (VandeVondele and Hutter 2003, section III).

The paper's act on the gradient in the given basis. One that is P there is Z⁻¹ P Z⁻ᵀ here.

The paper has one shift ε₀ for all orbitals, and pseudopotentials. Core levels lie so deep that here
`full` takes each orbital's own level, and the others scale each orbital down by its depth.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distdm.algebra.columns import Operator, overlaps
from distdm.algebra.dense import (
    as_array,
    as_rows,
    gathered_on_root,
    refuse_if_too_large,
    scattered_from_root,
)
from distdm.algebra.matrix import Matrix
from distdm.density.orbital_transformation import Preconditioner, Preconditioning
from distdm.factor.congruence import Congruence, factorize, sandwich
from distdm.spectrum.bounds import lanczos_bounds

_LEAST_GAP = 0.05  # of the empty levels' range: where the expected gap is smaller, or negative
_LEAST_BLOCK_LEVEL = 0.25  # likewise; an atom alone knows little of the gap
_KINETIC_SHIFT_EV = 5.0  # about a gap, as in the paper
_ROUGH = 1e-3  # error of the kinetic preconditioner's inverse factor


class Basis(NamedTuple):
    """What is known of the given basis."""

    congruence: Congruence | None = None
    first_rows: np.ndarray | None = None  # of this rank's atoms, counted locally, and their end
    kinetic: Callable[[], Matrix] | None = None  # in the orthonormal basis, eV


def preconditioning(name: str, basis: Basis) -> Preconditioning:
    def prepare(fock: Operator, levels: np.ndarray) -> Preconditioner:
        bounds = lanczos_bounds(fock.matrix)
        spread = max(bounds.high - levels[-1], _LEAST_GAP * bounds.width)
        if name == "full":
            return _full(fock.matrix, levels, _LEAST_GAP * spread)
        scale = 1 / (spread / 2 + levels[-1] - levels)
        if name == "overlap" or name == "none" and not basis.congruence:
            return lambda gradient: gradient * scale
        if name == "kinetic":
            assert basis.kinetic
            factor = factorize(basis.kinetic().affine(1.0, _KINETIC_SHIFT_EV), "lowdin", _ROUGH)
            matrix = factor.z.product(factor.transposed, 0.0, a=spread / 2)
        else:
            matrix = _in_given_basis(name, fock.matrix.affine(1.0, -levels[-1]), spread, basis)
        operator = Operator(matrix)
        return lambda gradient: operator(gradient) * scale

    return prepare


def _full(fock: Matrix, levels: np.ndarray, least: float) -> Preconditioner:
    """(F − εᵢ)⁻¹ by diagonalization, with what is small or negative raised to about the gap."""
    comm = fock.layout.comm
    refuse_if_too_large(fock.layout, "--ot-preconditioner full", "--solver sp2")
    array = gathered_on_root(fock)
    spectrum, vectors = np.linalg.eigh(array) if comm.rank == 0 else (None, array)
    spectrum = comm.bcast(spectrum)
    mine = as_array(scattered_from_root(type(fock), fock.layout, vectors).rows(), spectrum.size)
    gap = max(spectrum[levels.size] - spectrum[levels.size - 1], least)
    inverse = 1 / np.maximum(np.subtract.outer(spectrum, levels), gap)
    return lambda gradient: mine @ (overlaps(comm, mine, gradient) * inverse)


def _in_given_basis(name: str, shifted: Matrix, spread: float, basis: Basis) -> Matrix:
    """`none`, or `atom-block`: the inverse of each atom's block of H − ε₀ S."""
    inverse = basis.congruence.inverse if basis.congruence else shifted.affine(0.0, 1.0)
    transposed = inverse.transpose()
    if name == "none":
        return inverse.product(transposed, 0.0)
    assert basis.first_rows is not None
    layout, sizes = shifted.layout, np.diff(basis.first_rows)
    reach = int(sizes.max(initial=1)) - 1
    band = sandwich(transposed, shifted, inverse, 0.0).local_band(reach)
    blocks = np.zeros((layout.local_size, reach + 1))
    for first, size in zip(basis.first_rows, sizes, strict=False):
        row, column = np.ogrid[:size, :size]
        levels, vectors = np.linalg.eigh(band[first + row, column - row + reach])
        weights = spread / 2 / np.maximum(levels, _LEAST_BLOCK_LEVEL * spread)
        blocks[first : first + size, :size] = (vectors * weights) @ vectors.T
    rows = as_rows(blocks, np.repeat(basis.first_rows[:-1], sizes) + layout.first)
    return sandwich(inverse, shifted.from_rows(layout, rows.run), transposed, 0.0)
