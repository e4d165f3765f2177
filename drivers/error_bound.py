"""Tests the guarantee of --density-error against LAPACK, and how tight its bound is.

    python drivers/error_bound.py [--matrices 200] [FILE[:CHARGE]...]

Seeded matrices have gaps from 1e-3 to 0.3 of the spectral width and fillings from 5% to 95%; a
third have a cluster at each edge of the gap, and a third degenerate edges. Files add their
converged Fock matrices. The exit status is 1 if error ≤ bound ≤ EPS fails even once.
"""

import argparse
import sys

import numpy as np
from fock import converged_fock, dense, lapack_density
from launch import split_job
from tables import print_table

import distdm
from distdm.threads import using_threads

ALLOWED_ERRORS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
CLUSTER = 4  # levels at each edge


def seeded_matrix(seed: int) -> tuple[np.ndarray, int]:
    """With localized eigenvectors, so that there is something to truncate."""
    random = np.random.default_rng(seed)
    size, gap = int(random.integers(40, 200)), 10 ** random.uniform(-3, np.log10(0.3))
    occupied = round(random.uniform(0.05, 0.95) * size)
    homo = random.uniform(0.05, 0.95 - gap)
    sides = []
    for count, room in ((occupied, homo), (size - occupied, 1 - homo - gap)):
        depths = np.sort(np.append([0, room], random.uniform(0, room, count - 2)))
        depths[: min(CLUSTER, count - 1)] *= (1, 1e-4, 0)[seed % 3]
        sides.append(depths)
    levels = random.permutation(np.concatenate((homo - sides[0], homo + gap + sides[1])))
    chain = np.diag(random.uniform(0, random.uniform(2, 20), size)) + np.eye(size, k=-1)
    vectors = np.linalg.eigh(chain)[1]
    array = (vectors * levels) @ vectors.T
    return (array + array.T) / 2, occupied


def error_and_bound(array, occupied, exact, allowed, **options) -> tuple[float, float]:
    result = distdm.solve_density(array, occupied, density_error=allowed, frontier=0, **options)
    error = np.abs(np.linalg.eigvalsh(dense(result.density) - exact)).max()
    return error, result.density_error_bound


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", metavar="FILE[:CHARGE]")
    parser.add_argument("--matrices", type=int, default=200)
    arguments = parser.parse_args()
    sets = {"seeded": map(seeded_matrix, range(arguments.matrices))} if arguments.matrices else {}
    for path, charge in map(split_job, arguments.files):
        fock, model = converged_fock(path, charge)
        sets[path.stem] = [(dense(fock), model.occupied)]
    rows = []
    for name, problems in sets.items():
        cases = []
        for array, occupied in problems:
            exact = lapack_density(array, occupied)
            cases += [
                (*error_and_bound(array, occupied, exact, eps), eps) for eps in ALLOWED_ERRORS
            ]
        error, bound, allowed = np.transpose(cases)
        broken = int((~((error <= bound) & (bound <= allowed))).sum())
        rows.append((name, len(cases), broken, *np.percentile(bound / error, [0, 50, 95, 100])))
    columns = ["matrices", "cases", "broken", "bound / error: least", "median", "95%", "most"]
    print_table(columns, rows)
    return int(any(row[2] for row in rows))


if __name__ == "__main__":
    with using_threads():
        sys.exit(main())
