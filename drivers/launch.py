"""Runs distdm and its peers as whole processes, and measures them."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

ENVIRONMENT = os.environ | {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    # Open MPI: allow root, as in a container, and more ranks than cores (versions 4 and 5).
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
KB_PER_MB = 1024
# A process's peak memory starts at its parent's, so a small one starts the command and reports.
_STARTER = """import os, sys
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as file:
    print(os.waitstatus_to_exitcode(status), usage.ru_maxrss, sum(usage[:2]), file=file)"""


@dataclass
class Run:
    status: int
    seconds: float
    peak_memory_mb: float  # of the largest process
    log: str
    processor_seconds: float
    result: dict = field(default_factory=dict)


def split_job(job: str) -> tuple[Path, int]:
    """FILE[:CHARGE]"""
    name, _, charge = job.partition(":")
    return Path(name), int(charge or 0)


def split_flags(words: list[str]) -> tuple[list[str], list[str]]:
    """A driver's own arguments, and those after -- that it passes on."""
    end = words.index("--") if "--" in words else len(words)
    return words[:end], words[end + 1 :]


def python_on(ranks: int) -> list[str]:
    return [*(["mpiexec", "-n", str(ranks)] if ranks > 1 else []), sys.executable]


def measure(command: Sequence[object], folder: Path | None = None) -> Run:
    with tempfile.NamedTemporaryFile("r") as report:
        began = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-S", "-c", _STARTER, report.name, *map(str, command)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=ENVIRONMENT,
            cwd=folder,
            check=True,
        )
        seconds = time.perf_counter() - began
        status, kb, busy = report.read().split()
    return Run(int(status), seconds, int(kb) / KB_PER_MB, done.stdout, float(busy))


def run_distdm(words: Sequence[object], ranks: int = 1) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "result.json")
        run = measure([*python_on(ranks), "-m", "distdm", *words, "--json", output])
        if not output.exists():
            raise RuntimeError(f"distdm gave no result:\n{run.log}")
        run.result = json.loads(output.read_text())
    return run
