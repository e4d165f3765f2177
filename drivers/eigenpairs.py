"""Matrix-vector products per eigenpair, for every spectral transformation, on one core.

    python drivers/eigenpairs.py FILE [--charge Q] [--pairs 10]

Half the pairs are occupied. All methods meet the same residual, and make sure that no copy of a
degenerate level is missing. The estimate of the gap, which they share, is not counted.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from fock import converged_fock, dense
from tables import print_table

from distdm.algebra.tiled.matrix import TiledMatrix
from distdm.density import sp2
from distdm.density.frontier import PURIFIED, find_frontier
from distdm.density.problem import Problem
from distdm.spectrum.bounds import lanczos_bounds
from distdm.spectrum.transformations import TRANSFORMATIONS
from distdm.threads import using_threads

THRESHOLD = 1e-6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("structure", type=Path)
    parser.add_argument("--charge", type=int, default=0)
    parser.add_argument("--pairs", type=int, default=10)
    arguments = parser.parse_args()
    matrix, model = converged_fock(arguments.structure, arguments.charge)
    exact, n, each = np.linalg.eigvalsh(dense(matrix)), model.occupied, arguments.pairs // 2
    fock = TiledMatrix.from_petsc(matrix)
    problem = Problem(fock, n, THRESHOLD, lanczos_bounds(fock))
    density = sp2.solve(problem).density

    def measure(method: str) -> list[object]:
        began = time.perf_counter()
        below, above, products = find_frontier(problem, density, each, (method,))
        seconds = time.perf_counter() - began
        levels = np.concatenate((below.levels[:each][::-1], above.levels[:each]))
        residual = max(below.residuals.max(), above.residuals.max())
        error = np.abs(levels - exact[n - each : n + each]).max()
        return [method, products / levels.size, seconds, residual, error]

    methods = [prefix + name for prefix in ("", PURIFIED) for name in TRANSFORMATIONS]
    columns = ["transformation", "products per pair", "seconds", "residual, eV", "error, eV"]
    print_table(columns, map(measure, methods))


if __name__ == "__main__":
    with using_threads():
        main()
