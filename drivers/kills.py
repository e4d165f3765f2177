"""Kills a checkpointing SCF at seeded moments, and checks that the next run ends right.

    python drivers/kills.py FILE [--kills 30]

Every third kill waits until a checkpoint is being written.
"""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from launch import ENVIRONMENT, run_distdm
from tables import print_table

from distdm.accuracy import ACCURACIES

HEAT = "heat_of_formation_kcal_mol"


class Outcome(NamedTuple):
    was_writing: bool
    result: dict


def kill_and_resume(
    structure: Path, folder: Path, seed: int, during_write: bool, span: float
) -> Outcome:
    """The kill comes up to `span` seconds after the job has described itself."""
    job = ["scf", str(structure), "--checkpoint", str(folder / "checkpoint.h5")]
    command = [sys.executable, "-m", "distdm", *job]
    with subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        time.sleep(random.Random(seed).uniform(0, span))
        while during_write and process.poll() is None and not _is_writing(folder):
            pass
        process.kill()
    was_writing = _is_writing(folder)
    return Outcome(was_writing, run_distdm(job).result)


def _is_writing(folder: Path) -> bool:
    try:
        return any(draft.stat().st_size for draft in folder.glob(".*.part"))
    except FileNotFoundError:
        return False


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("structure", type=Path)
    parser.add_argument("--kills", type=int, default=30)
    arguments = parser.parse_args()
    unbroken = run_distdm(["scf", arguments.structure]).result
    allowed = ACCURACIES["normal"].error_kcal_mol_per_atom * unbroken["atoms"] / 10
    rows = []
    for seed in range(arguments.kills):
        with tempfile.TemporaryDirectory() as folder:
            was_writing, result = kill_and_resume(
                arguments.structure, Path(folder), seed, seed % 3 == 0, unbroken["seconds"]
            )
        extra, error = result["iterations"] - unbroken["iterations"], result[HEAT] - unbroken[HEAT]
        is_right = result["converged"] and abs(error) < allowed and extra <= 1
        resumed = result.get("resumed_from_iteration")
        rows.append((seed, "yes" * was_writing, resumed, extra, error, "" if is_right else "WRONG"))
    print_table(["seed", "in a write", "resumed from", "extra iterations", "kcal/mol", ""], rows)
    return int(any(row[-1] for row in rows))


if __name__ == "__main__":
    sys.exit(main())
