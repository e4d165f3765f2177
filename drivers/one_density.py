"""One density matrix by `sp2` beside LAPACK: time and error against the threshold, on one core.

    python drivers/one_density.py FILE [--charge Q] [--engine petsc] [--save-fock FOCK.npy]

Times run from the Fock matrix in the engine's format to the density in it, with the gap and the
spectrum's ends known. --save-fock writes the dense matrix, for timing other programs on it.
"""

import argparse
import time
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
from fock import converged_fock, dense
from tables import print_table

from distdm.algebra import ENGINES
from distdm.density import sp2
from distdm.density.problem import Problem
from distdm.parallel import one_blas_thread
from distdm.spectrum.bounds import Bounds
from distdm.spectrum.lanczos import Gap

THRESHOLDS = (1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 1e-7)
REPEATS = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("structure", type=Path)
    parser.add_argument("--charge", type=int, default=0)
    parser.add_argument("--engine", choices=ENGINES, default="tiled")
    parser.add_argument("--save-fock", type=Path)
    arguments = parser.parse_args()
    matrix, model = converged_fock(arguments.structure, arguments.charge)
    full, n = dense(matrix), model.occupied
    if arguments.save_fock:
        np.save(arguments.save_fock, full)
    began = time.perf_counter()
    levels, orbitals = np.linalg.eigh(full)
    exact = orbitals[:, :n] @ orbitals[:, :n].T
    lapack = time.perf_counter() - began
    print(f"{len(full)} orbitals, {n} occupied; LAPACK takes {lapack:.2f} s\n")
    rows = []
    for threshold in THRESHOLDS:
        fock = resolve_name(ENGINES[arguments.engine]).from_petsc(matrix, threshold)
        problem = Problem(fock, n, threshold, Bounds(*levels[[0, -1]]), Gap(*levels[n - 1 : n + 1]))
        seconds = np.inf
        for _ in range(REPEATS):
            began = time.perf_counter()
            solution = sp2.solve(problem)
            seconds = min(seconds, time.perf_counter() - began)
        error = dense(solution.density.to_petsc()) - exact
        two_norm, energy = np.abs(np.linalg.eigvalsh(error)).max(), 2 * np.vdot(error, full)
        rows.append((threshold, solution.products, seconds, lapack / seconds, two_norm, energy))
    columns = [
        "threshold",
        "products",
        "seconds",
        "LAPACK / sp2",
        "2-norm error",
        "energy error, eV",
    ]
    print_table(columns, rows)


if __name__ == "__main__":
    with one_blas_thread():
        main()
