"""Truncation that removes as much as a norm allows (Rubensson's thesis, 6.1).

Blocks go smallest first, and bisection finds how far. The norms of what is removed:

frobenius  Bounds the 2-norm, but grows with the molecule, so that ever less can go.
mixed      The 2-norm of the matrix of the blocks' Frobenius norms. It bounds the 2-norm too, and
           does not grow. Collatz and Wielandt's quotient bounds it in turn.
euclidean  The 2-norm itself, by Lanczos, with a margin. It removes most and costs most, and is an
           estimate rather than a bound.
"""

from math import sqrt

import numpy as np

from distdm.algebra.matrix import Blocks, Matrix
from distdm.parallel import concatenate_all, largest, total
from distdm.spectrum.lanczos import estimate_two_norm

_RANGE = 1e-6  # of the allowed norm: blocks below this are too few to matter
_BISECTIONS = 10  # find the threshold to 1.4%
_POWER_STEPS = 2
_LANCZOS_MARGIN = 1.05  # its estimate is from below


def truncate_within(matrix: Matrix, allowed: float, norm: str) -> tuple[Matrix, float]:
    """A symmetric matrix without its smallest blocks, and their norm, at most `allowed`."""
    blocks = matrix.off_diagonal_blocks()
    low, high, threshold, removed = _RANGE * allowed, allowed, 0.0, 0.0
    for _ in range(_BISECTIONS if allowed > 0 else 0):
        middle = sqrt(low * high)
        small = blocks.up_to(middle)
        size = _frobenius(small) if norm == "frobenius" else _mixed(small)
        if norm == "euclidean" and size:
            size = min(size, _LANCZOS_MARGIN * estimate_two_norm(matrix.split(middle)[1]))
        if size <= allowed:
            low, threshold, removed = middle, middle, size
        else:
            high, blocks = middle, small
    return (matrix.split(threshold)[0] if removed else matrix), removed


def _frobenius(blocks: Blocks) -> float:
    return sqrt(total(blocks.layout.comm, blocks.norm @ blocks.norm))


def _mixed(blocks: Blocks) -> float:
    """For M ≥ 0 and any v > 0, ‖M‖₂ ≤ max (M v)ᵢ / vᵢ. Power steps improve v."""
    layout, bound = blocks.layout, _frobenius(blocks)
    local = np.ones(layout.local_size)
    for _ in range(_POWER_STEPS if bound else 0):
        weights = blocks.norm * concatenate_all(layout.comm, local)[blocks.column]
        image = np.bincount(blocks.row, weights, layout.local_size)
        bound = min(bound, largest(layout.comm, (image / local).max(initial=0.0)))
        local = local / 4 + image / bound  # some of the old, to stay positive
    return bound
