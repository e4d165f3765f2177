"""The inverse factors on the STO-3G overlaps of alkanes, and the cost of a shuffled matrix.

python drivers/factors.py [--carbons 250 1000 4000] [--tolerance 1e-6]
"""

import argparse
import time

import numpy as np
from molecules import alkane
from scipy.sparse import csr_matrix, diags, vstack
from scipy.sparse.linalg import LinearOperator, eigsh
from tables import print_table

import distdm
from distdm.factor import FACTORS
from distdm.hamiltonians.pyscf_input import molecule

NEGLIGIBLE, SHELLS_AT_ONCE = 1e-14, 200
SEQUENTIAL, MOST_SEQUENTIAL_ROWS = (
    ("ainv", "recursive-cholesky"),
    10_000,
)  # they take minutes beyond
BAND_ORDER, BAND_WIDTH, REPEATS = 20_000, 10, 9


def alkane_overlap(carbons: int) -> csr_matrix:
    chain = alkane(carbons)
    along = np.argsort(chain.positions[:, 0])
    built = molecule(distdm.Structure(chain.numbers[along], chain.positions[along]), "sto-3g")
    parts = []
    for first in range(0, built.nbas, SHELLS_AT_ONCE):
        shells = (first, min(first + SHELLS_AT_ONCE, built.nbas), 0, built.nbas)
        rows = built.intor("int1e_ovlp", shls_slice=shells)
        parts.append(csr_matrix(rows * (np.abs(rows) > NEGLIGIBLE)))
    return vstack(parts).tocsr()


def banded(order: int, width: int) -> csr_matrix:
    """Half of its levels lie below a gap."""
    random = np.random.default_rng(1)
    bands = [random.uniform(-0.3, 0.3, order - n) / n for n in range(1, width + 1)]
    upper = diags(bands, range(1, width + 1))
    return (upper + upper.T + diags(np.resize([-1.0, 1.0], order))).tocsr()


def factor_row(overlap: csr_matrix, method: str, tolerance: float) -> list[object]:
    began = time.perf_counter()
    start, column, value = distdm.inverse_factor(
        overlap, method=method, tolerance=tolerance
    ).getValuesCSR()
    seconds, size = time.perf_counter() - began, overlap.shape[0]
    z = csr_matrix((value, column, start), overlap.shape)
    delta = LinearOperator(z.shape, lambda v: z.T @ (overlap @ (z @ v)) - v)
    error = (
        abs(eigsh(delta * (1 / tolerance), 1, tol=0.1, return_eigenvectors=False)[0]) * tolerance
    )
    return [method, size, seconds, 1e6 * seconds / size, z.nnz / size, error]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--carbons", type=int, nargs="+", default=[250, 1000, 4000])
    parser.add_argument("--tolerance", type=float, default=1e-6)
    arguments = parser.parse_args()
    overlaps = [alkane_overlap(carbons) for carbons in arguments.carbons]
    distdm.inverse_factor(overlaps[0])  # loads the kernels
    rows = (
        factor_row(s, method, arguments.tolerance)
        for method in FACTORS
        for s in overlaps
        if method not in SEQUENTIAL or s.shape[0] < MOST_SEQUENTIAL_ROWS
    )
    print_table(["factor", "rows", "seconds", "µs per row", "entries per row", "‖ZᵀSZ − I‖₂"], rows)

    matrix, order = banded(BAND_ORDER, BAND_WIDTH), np.random.default_rng(2).permutation(BAND_ORDER)
    both = matrix, matrix[order][:, order]
    runs = [
        [distdm.solve_density(m, BAND_ORDER // 2, frontier=0).seconds for m in both]
        for _ in range(REPEATS)
    ]
    plain, shuffled = np.min(runs, axis=0)
    print(
        f"\nA band of order {BAND_ORDER:,}: {plain:.2f} s, and shuffled {shuffled / plain:.2f} "
        "times that."
    )


if __name__ == "__main__":
    main()
