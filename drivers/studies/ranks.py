"""Each rank's flops, bytes, messages and memory in real runs, and a model of larger jobs.

Counts do not depend on how many cores there are. Open MPI's monitoring counts the traffic, and
tells point-to-point messages (the halo of rows and vectors) from those inside collective calls.
"""

import tempfile
from argparse import Namespace
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from launch import ENVIRONMENT
from scipy.optimize import nnls
from tables import print_table

from distdm.scf.memory import BYTES_PER_ATOM
from distdm.units import BYTES_PER_MB
from studies.size import converge, iteration_seconds

RANK_COUNTS = (1, 4, 16, 64)
# The model's network, for each rank: a 200 Gb/s link that 25 ranks share.
LATENCY_SECONDS, BYTES_PER_SECOND = 2e-6, 1e9
STRONG_ATOMS, WEAK_ATOMS_PER_RANK = 1_000_000, 2441  # the latter makes ten million on 4,096
PROJECTED_RANKS = (64, 256, 1024, 4096)


class Counts(NamedTuple):
    """Per iteration, of the rank that has most."""

    atoms: int
    ranks: int
    gflop: float
    imbalance: float  # that over the mean
    halo_mb: float
    halo_messages: float
    collective_mb: float
    collective_messages: float
    memory_mb: float
    seconds: float


def count(job: str, ranks: int) -> Counts:
    with tempfile.TemporaryDirectory() as folder:
        options = {"enable": "2", "enable_output": "3", "filename": f"{folder}/rank"}
        with patch.dict(
            ENVIRONMENT, {f"OMPI_MCA_pml_monitoring_{k}": v for k, v in options.items()}
        ):
            result = converge(job, ranks).result
        traffic = [sent_by(path) for path in Path(folder).iterdir()]
    if ranks > 1 and len(traffic) != ranks:
        raise SystemExit("error: this study needs Open MPI with its monitoring component.")
    flops, iterations = np.array(result["flops_by_rank"]), result["iterations"]
    return Counts(
        result["atoms"],
        ranks,
        1e-9 * flops.max() / iterations,
        flops.max() / flops.mean(),
        *np.max(traffic or [np.zeros(4)], axis=0) / iterations,
        max(result["memory_by_rank_mb"]),
        iteration_seconds(result),
    )


def sent_by(path: Path) -> np.ndarray:
    """Megabytes and messages, external (E) and then internal (I) to collective calls."""
    sums = {"E": np.zeros(2), "I": np.zeros(2)}
    for words in map(str.split, path.read_text().splitlines()):
        if words and words[0] in sums:
            sums[words[0]] += int(words[3]) / BYTES_PER_MB, int(words[5])
    return np.concatenate(list(sums.values()))


def terms(atoms: float, ranks: float) -> dict[str, list[float]]:
    """What each count may be a sum of: a rank's atoms, their surface, all atoms, or the ranks."""
    own = atoms / ranks
    return {
        "halo_mb": [1, own ** (2 / 3)],
        "collective_mb": [own ** (2 / 3), atoms],
        "collective_messages": [np.log2(ranks), ranks],
        "memory_mb": [1, own ** (2 / 3), own, min(ranks, RANK_COUNTS[-1])],
    }


def project(runs: list[Counts], atoms: int, ranks: int) -> list[object]:
    def fitted(name: str) -> float:
        shared = [run for run in runs if run.ranks > 1]
        values = np.array([getattr(run, name) for run in shared])
        features = np.array([terms(run.atoms, run.ranks)[name] for run in shared])
        return nnls(features / values[:, None], np.ones(values.size))[0] @ terms(atoms, ranks)[name]

    alone = max(run for run in runs if run.ranks == 1)
    widest = max(runs, key=lambda run: (run.ranks, run.atoms))
    ideal = alone.seconds / alone.atoms * atoms / ranks
    per_mb = BYTES_PER_MB / BYTES_PER_SECOND
    parts = [
        ideal * widest.imbalance,
        per_mb * fitted("halo_mb") + LATENCY_SECONDS * widest.halo_messages,
        per_mb * fitted("collective_mb"),
        LATENCY_SECONDS * fitted("collective_messages"),
    ]
    # The runs are too small to show the arrays that every rank holds: that is --dry-run's figure.
    memory = fitted("memory_mb") + BYTES_PER_ATOM * atoms / BYTES_PER_MB
    return [atoms, ranks, *parts, 100 * ideal / sum(parts), memory]


def run(arguments: Namespace) -> list[str]:
    """Give two sizes, so that the fit can tell a rank's own atoms from all atoms."""
    runs = [count(job, ranks) for job in arguments.jobs for ranks in RANK_COUNTS]
    measured = ["atoms", "ranks", "GFlop", "over the mean", "halo, MB", "messages"]
    measured += ["collectives, MB", "messages", "memory, MB"]
    jobs = [(STRONG_ATOMS, ranks) for ranks in PROJECTED_RANKS]
    jobs += [(WEAK_ATOMS_PER_RANK * ranks, ranks) for ranks in PROJECTED_RANKS]
    modelled = ["atoms", "ranks", "work, s", "halo, s", "collectives' bytes, s", "their latency, s"]
    modelled += ["efficiency, %", "memory, MB"]
    return [
        "Measured, per iteration, on the rank that has most:",
        print_table(measured, (run[:-1] for run in runs)),
        "**A model, not a measurement:** strong scaling, and then weak, per iteration and rank.",
        print_table(modelled, (project(runs, *job) for job in jobs)),
    ]
