"""The sparse square of a converged density, beside this core's dense products."""

import time
from argparse import Namespace
from collections.abc import Callable
from unittest.mock import patch

import numpy as np
from fock import converged_density
from launch import split_job
from tables import print_table

from distdm.accuracy import ACCURACIES
from distdm.algebra.buffers import reusing_buffers
from distdm.algebra.tiled import matrix as tiled

DENSE_ORDER, REPEATS = 1500, 10


def best_seconds(action: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return min(times)


def dense_gflops(dtype: type) -> float:
    array = np.ones((DENSE_ORDER, DENSE_ORDER), dtype)
    other = array.copy()
    return 2e-9 * DENSE_ORDER**3 / best_seconds(lambda: array @ other)


def square_gflops(density: tiled.TiledMatrix) -> float:
    """Of the whole operation, with truncation and the mirror image, over the products done."""
    threshold = ACCURACIES["normal"].threshold
    x = density.truncate(threshold)
    x.layout.flops[:] = 0.0
    seconds = best_seconds(lambda: x.quadratic(1.0, 0.0, 0.0, threshold))
    return 1e-9 * x.layout.flops.sum() / REPEATS / seconds


def run(arguments: Namespace) -> list[str]:
    density, _ = converged_density(*split_job(arguments.jobs[0]))
    with reusing_buffers():
        single = square_gflops(density)
        with patch.object(tiled, "_SINGLE_PRECISION_SHARE", np.inf):
            double = square_gflops(density)
    sgemm, dgemm = dense_gflops(np.float32), dense_gflops(np.float64)
    columns = ["precision", "square, GFlop/s", "dense, GFlop/s", "% of DGEMM", "% of own dense"]
    rows = [
        ("single, as the SCF runs it", single, sgemm, 100 * single / dgemm, 100 * single / sgemm),
        ("double", double, dgemm, 100 * double / dgemm, 100 * double / dgemm),
    ]
    return [print_table(columns, rows)]
