"""What --dry-run foretells beside a real run's memory, and what a checkpoint costs.

python drivers/job_size.py FILE[:CHARGE]... [--ranks 1] [-- SCF FLAGS]
"""

import argparse
import sys
import tempfile
from pathlib import Path

from launch import run_distdm, split_flags, split_job
from studies.size import iteration_seconds
from tables import print_table

from distdm.units import BYTES_PER_MB


def measure(job: str, ranks: int, flags: list[str]) -> list[object]:
    path, charge = split_job(job)
    command = ["scf", path, f"--charge={charge}", *flags]
    foretold = run_distdm([*command, "--dry-run"], ranks).result["memory_per_rank_mb"]
    with tempfile.TemporaryDirectory(dir=".") as folder:  # /tmp may be memory, not a disk
        checkpoint = Path(folder, "checkpoint.h5")
        result = run_distdm([*command, "--checkpoint", checkpoint], ranks).result
        size = checkpoint.stat().st_size / BYTES_PER_MB
    phases, iterations = result["timings"], result["iterations"]
    save = phases["checkpoint"] / (iterations - 1)
    iteration = iteration_seconds(result)
    return [
        path.stem,
        foretold,
        result["peak_memory_mb"] / ranks,
        size,
        save,
        iteration,
        save / iteration,
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="+", metavar="FILE[:CHARGE]")
    parser.add_argument("--ranks", type=int, default=1)
    words, flags = split_flags(sys.argv[1:])
    arguments = parser.parse_args(words)
    columns = [
        "structure",
        "foretold, MB",
        "peak, MB",
        "checkpoint, MB",
        "save, s",
        "iteration, s",
        "ratio",
    ]
    print_table(columns, (measure(job, arguments.ranks, flags) for job in arguments.jobs))
