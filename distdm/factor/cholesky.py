"""The inverse Cholesky factor, which is upper triangular (Rubensson's thesis, 5.2.1).

Its columns depend on those before them. Every product is distributed, but the blocks come one after
another, and each costs a pass over all rows: beyond some 10⁴ rows the other factors are faster.
"""

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from distdm.algebra.dense import as_array, as_rows
from distdm.algebra.entries import window
from distdm.algebra.matrix import Matrix
from distdm.factor.refinement import NotDefinite
from distdm.parallel import concatenate_all
from distdm.threads import runs

_BLOCK_ROWS = 256  # LAPACK factors one in a millisecond


def by_ainv(overlap: Matrix, threshold: float) -> Matrix:
    """Blocked AINV (Benzi, Kouhia and Tůma 2001): each block of unit vectors is made orthogonal, in
    S, to the columns so far, and then within itself."""
    everything, identity = range(overlap.layout.size), overlap.affine(0.0, 1.0)
    z = transposed = overlap.affine(0.0, 0.0)
    for block in runs(len(everything), _BLOCK_ROWS):
        along = window(overlap, block, everything).product(z, threshold)
        new = window(identity, block, block).add(1.0, along.product(transposed, threshold), -1.0)
        pivot = new.product(overlap, threshold).product(new.transpose(), threshold)
        new = _dense_factor(pivot, block).transpose().product(new, threshold)
        z, transposed = z.add(1.0, new.transpose(), 1.0), transposed.add(1.0, new, 1.0)
    return z


def recursively(overlap: Matrix, threshold: float) -> Matrix:
    """For S = (A B; Bᵀ C), with R = Z_Aᵀ B and Q = C − Rᵀ R, Z = (Z_A, −Z_A R Z_Q; 0, Z_Q)."""

    def factor(matrix: Matrix, rows: range) -> Matrix:
        if len(rows) <= _BLOCK_ROWS:
            return _dense_factor(matrix, rows)
        first, second = rows[: len(rows) // 2], rows[len(rows) // 2 :]
        z_a = factor(window(matrix, first, first), first)
        r = z_a.transpose().product(window(matrix, first, second), threshold)
        rest = window(matrix, second, second).add(1.0, r.transpose().product(r, threshold), -1.0)
        z_q = factor(rest, second)
        corner = z_a.product(r, threshold).product(z_q, threshold)
        return z_a.add(1.0, z_q, 1.0).add(1.0, corner, -1.0)

    return factor(overlap, range(overlap.layout.size))


def _dense_factor(matrix: Matrix, block: range) -> Matrix:
    """Of one diagonal block, and zero elsewhere."""
    layout = matrix.layout
    low, high = np.clip((block.start, block.stop), layout.first, layout.end)
    mine = window(matrix, block, block).rows(0.0, range(low - layout.first, high - layout.first))
    local = as_array(mine._replace(column=mine.column - block.start), len(block))
    array = concatenate_all(layout.comm, local)
    try:
        factor = solve_triangular(cholesky(array), np.eye(len(block)))
    except (LinAlgError, ValueError):
        factor = None
    if (factor := layout.comm.bcast(factor)) is None:
        raise NotDefinite
    rows = as_rows(factor[low - block.start : high - block.start][: high - low], block.start)
    start = np.pad(rows.start, (low - layout.first, layout.end - high), "edge")
    return matrix.from_rows(layout, rows._replace(start=start).run)
