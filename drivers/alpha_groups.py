"""Bisalfa's concurrent trials against one at a time, where the gap is small and α is unknown.

mpiexec -n 2 python drivers/alpha_groups.py
"""

from fock import small_gap_chain
from mpi4py import MPI
from tables import print_table

import distdm

COMM = MPI.COMM_WORLD
GAP, THRESHOLD, REPEATS = 1e-3, 1e-6, 3


def measure(size: int, groups: int) -> distdm.DensityResult:
    matrix, occupied = small_gap_chain(size, GAP)
    options = {"solver": "bisalfa", "threshold": THRESHOLD, "alpha_groups": groups, "comm": COMM}
    solves = [distdm.solve_density(matrix, occupied, **options) for _ in range(REPEATS)]
    return min(solves, key=lambda result: result.seconds)


if __name__ == "__main__":
    rows = []
    for size in (1000, 10_000):
        results = {g: measure(size, g) for g in (1, 2, 4, 8) if g <= COMM.size}
        rows += [
            (size, g, r.alpha_rounds, r.alpha_trials, r.seconds, results[1].seconds / r.seconds)
            for g, r in results.items()
        ]
    if COMM.rank == 0:
        print_table(["order", "groups", "rounds", "trials", "seconds", "speed-up"], rows)
