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


@dataclass
class Run:
    status: int
    seconds: float
    peak_memory_mb: float  # of the largest process, but at least the driver's own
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
    with tempfile.TemporaryFile("w+") as log:
        began = time.perf_counter()
        process = subprocess.Popen(
            [str(word) for word in command],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env=ENVIRONMENT,
            cwd=folder,
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        process.returncode = os.waitstatus_to_exitcode(status)
        log.seek(0)
        memory, busy = usage.ru_maxrss / KB_PER_MB, usage.ru_utime + usage.ru_stime
        return Run(process.returncode, seconds, memory, log.read(), busy)


def run_distdm(words: Sequence[object], ranks: int = 1) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "result.json")
        run = measure([*python_on(ranks), "-m", "distdm", *words, "--json", output])
        if not output.exists():
            raise RuntimeError(f"distdm gave no result:\n{run.log}")
        run.result = json.loads(output.read_text())
    return run
