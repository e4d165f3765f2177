"""One density matrix by `sp2` on both engines beside LAPACK, on one core.

Times run from the Fock matrix in the engine's format to the density in it, with the gap and the
spectrum's ends known.
"""

import time
from argparse import Namespace
from pkgutil import resolve_name

import numpy as np
from fock import converged_fock, dense
from launch import split_job
from tables import print_table

from distdm.algebra import ENGINES
from distdm.density import sp2
from distdm.density.problem import Problem
from distdm.spectrum.bounds import Bounds
from distdm.spectrum.lanczos import Gap

CASES = [*(("tiled", threshold) for threshold in (1e-4, 1e-5, 1e-6, 1e-7)), ("petsc", 1e-4)]
REPEATS = 3


def run(arguments: Namespace) -> list[str]:
    matrix, model = converged_fock(*split_job(arguments.jobs[0]))
    full, n = dense(matrix), model.occupied
    began = time.perf_counter()
    levels, orbitals = np.linalg.eigh(full)
    exact = orbitals[:, :n] @ orbitals[:, :n].T
    lapack = time.perf_counter() - began
    rows = [("LAPACK", None, None, lapack, 1, None, None)]
    for engine, threshold in CASES:
        fock = resolve_name(ENGINES[engine]).from_petsc(matrix, threshold)
        problem = Problem(fock, n, threshold, Bounds(*levels[[0, -1]]), Gap(*levels[n - 1 : n + 1]))
        seconds = np.inf
        for _ in range(REPEATS):
            began = time.perf_counter()
            solution = sp2.solve(problem)
            seconds = min(seconds, time.perf_counter() - began)
        error = dense(solution.density.to_petsc()) - exact
        errors = np.abs(np.linalg.eigvalsh(error)).max(), 2 * np.vdot(error, full)
        rows.append((engine, threshold, solution.products, seconds, lapack / seconds, *errors))
    columns = ["engine", "threshold", "products", "seconds", "speed-up"]
    return [print_table([*columns, "2-norm error", "energy error, eV"], rows)]
