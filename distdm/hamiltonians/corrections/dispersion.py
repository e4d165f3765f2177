"""Grimme's D3 with zero damping and no r⁻⁸ term, as in PM6-D3H4.

    E = −s₆ Σ C₆(CNₐ, CN_b) / r⁶ / (1 + 6 (s_r R₀ / r)^α)

C₆ is a mean over reference molecules, with Gaussian weights in each atom's coordination number.
MOPAC cuts the sum off at 15 Å. Here it fades out around that distance, so that forces are smooth.
"""

import tomllib
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from distdm.compiled import compile_once, inlined, kernel
from distdm.hamiltonians.box_tree import BoxTree
from distdm.hamiltonians.corrections.terms import Terms
from distdm.parallel import concatenate_all
from distdm.structure.elements import SYMBOLS
from distdm.threads import in_threads
from distdm.units import ANGSTROM_PER_BOHR, EV_PER_HARTREE, KCAL_MOL_PER_EV

_S6, _SR, _ALPHA = 0.88, 1.18, 22  # Řezáč and Hobza, J. Chem. Theory Comput. 8, 141 (2012)
_STEEPNESS, _RADIUS_SCALE, _NARROWNESS = 16.0, 4 / 3, 4.0  # Grimme's k₁, k₂ and −k₃
_FADE_ANGSTROM, _END_ANGSTROM = 14.75, 15.25
_REFERENCES = 5  # the most of an element
_NO_REFERENCE = 1e3  # a coordination number that gets no weight


class _Tables(NamedTuple):
    """By atomic numbers."""

    radii: np.ndarray
    coordination: np.ndarray
    cutoffs: np.ndarray
    c6: np.ndarray  # kcal/mol Å⁶, with s₆


def dispersion(terms: Terms) -> None:
    compile_once(terms.comm, _exercise)
    tables, numbers, positions, mine = _tables(), terms.numbers, terms.positions, terms.mine
    boxes = list(BoxTree(positions, mine, _END_ANGSTROM, terms.comm).neighbourhoods())
    radii, (counts, by_count) = tables.radii[numbers], np.zeros((2, len(numbers)))

    def count(gradient: np.ndarray) -> None:
        in_threads(lambda box: _count(*box, positions, radii, by_count, counts, gradient), boxes)

    count(np.zeros_like(positions))
    excess = concatenate_all(terms.comm, counts[mine])[:, None] - tables.coordination[numbers]
    exponents = -_NARROWNESS * excess**2
    weights = np.exp(exponents - exponents.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    slopes = 2 * _NARROWNESS * weights * ((weights * excess).sum(axis=1, keepdims=True) - excess)
    by_weight = np.zeros_like(weights)
    inputs = positions, numbers, weights, tables.cutoffs, tables.c6
    in_threads(lambda box: _attract(*box, *inputs, by_weight, terms.gradient), boxes)
    terms.energies += (by_weight * weights).sum(axis=1) / 2
    by_count[:] = concatenate_all(terms.comm, (by_weight * slopes).sum(axis=1)[mine])
    count(terms.gradient)


@inlined
def _fade(r: float) -> tuple[float, float]:
    """And its slope."""
    x = max(r - _FADE_ANGSTROM, 0.0) / (_END_ANGSTROM - _FADE_ANGSTROM)
    return 1 - x * x * (3 - 2 * x), -6 * x * (1 - x) / (_END_ANGSTROM - _FADE_ANGSTROM)


@inlined
def _apart(positions: np.ndarray, a: int, b: int) -> tuple[float, float, float, float]:
    x, y = positions[a, 0] - positions[b, 0], positions[a, 1] - positions[b, 1]
    z = positions[a, 2] - positions[b, 2]
    return x, y, z, x * x + y * y + z * z


@kernel
def _count(
    targets: np.ndarray,
    nearby: np.ndarray,
    positions: np.ndarray,
    radii: np.ndarray,
    by_count: np.ndarray,
    counts: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Set the coordination numbers, and add the gradient from the energy's derivatives by them."""
    for a in targets:
        counts[a] = 0.0
        for b in nearby:
            x, y, z, square = _apart(positions, a, b)
            if 0 < square < _END_ANGSTROM**2:
                r = np.sqrt(square)
                ratio, (fade, fading) = (radii[a] + radii[b]) / r, _fade(r)
                bond = 1 / (1 + np.exp(_STEEPNESS * (1 - ratio)))
                counts[a] += fade * bond
                slope = bond * (fading - fade * (1 - bond) * _STEEPNESS * ratio / r)
                for axis, length in enumerate((x, y, z)):
                    gradient[a, axis] += (by_count[a] + by_count[b]) * slope * length / r


@kernel
def _attract(
    targets: np.ndarray,
    nearby: np.ndarray,
    positions: np.ndarray,
    numbers: np.ndarray,
    weights: np.ndarray,
    cutoffs: np.ndarray,
    c6: np.ndarray,
    by_weight: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Add the energy's derivatives by the references' weights, and its gradient at fixed ones."""
    for a in targets:
        for b in nearby:
            x, y, z, square = _apart(positions, a, b)
            if 0 < square < _END_ANGSTROM**2:
                r, coefficient = np.sqrt(square), 0.0
                close, (fade, fading) = (
                    6 * (cutoffs[numbers[a], numbers[b]] / r) ** _ALPHA,
                    _fade(r),
                )
                shape = -1 / ((1 + close) * square**3)
                for i in range(_REFERENCES):
                    mean = 0.0
                    for j in range(_REFERENCES):
                        mean += c6[numbers[a], numbers[b], i, j] * weights[b, j]
                    by_weight[a, i] += fade * shape * mean
                    coefficient += weights[a, i] * mean
                slope = shape * (fading + fade * (_ALPHA * close / (1 + close) - 6) / r)
                for axis, length in enumerate((x, y, z)):
                    gradient[a, axis] += coefficient * slope * length / r


@cache
def _tables() -> _Tables:
    data = tomllib.loads(files(__package__).joinpath("dispersion.toml").read_text("utf-8"))
    size = 1 + max(map(SYMBOLS.index, data))
    tables = _Tables(
        np.zeros(size),
        np.full((size, _REFERENCES), _NO_REFERENCE),
        np.zeros((size, size)),
        np.zeros((size, size, _REFERENCES, _REFERENCES)),
    )
    unit = _S6 * KCAL_MOL_PER_EV * EV_PER_HARTREE * ANGSTROM_PER_BOHR**6
    for symbol, element in data.items():
        a, references = SYMBOLS.index(symbol), len(element["coordination"])
        tables.radii[a] = _RADIUS_SCALE * element["radius"]
        tables.coordination[a, :references] = element["coordination"]
        for (other, c6), cutoff in zip(element["c6"].items(), element["cutoff"], strict=True):
            b = SYMBOLS.index(other)
            tables.cutoffs[a, b] = tables.cutoffs[b, a] = _SR * cutoff
            tables.c6[a, b, :references, : len(c6[0])] = unit * np.array(c6)
            tables.c6[b, a] = tables.c6[a, b].T
    return tables


def _exercise() -> None:
    dispersion(Terms(np.ones(2, int), np.eye(2, 3), range(2), MPI.COMM_SELF))
