"""Time and memory against the number of atoms, and against the number of cores."""

from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from launch import run_distdm, split_job
from tables import print_table

RANKS, REPEATS = 2, 3
ONCE = ("setup", "checkpoint", "frontier", "properties")  # the phases outside the iterations


def iteration_seconds(result: dict) -> float:
    phases = result["timings"]
    return sum(phases[name] for name in phases if name not in ONCE) / result["iterations"]


def converge(job: str, ranks: int, *flags: object):
    path, charge = split_job(job)
    run = run_distdm(["scf", path, f"--charge={charge}", *flags], ranks)
    if run.status:
        raise SystemExit(run.log)
    return run


def run(arguments: Namespace) -> list[str]:
    """The slopes and the plot are of the structures whose names begin like the first's."""
    converge(arguments.jobs[0], RANKS)  # warms the kernel cache
    rows = []
    for job in arguments.jobs:
        done = converge(job, RANKS)
        atoms, memory = done.result["atoms"], done.result["peak_memory_mb"]
        times = (done.result["iterations"], done.seconds, iteration_seconds(done.result))
        rows.append([split_job(job)[0].stem, atoms, *times, memory, 1024 * memory / atoms])
    columns = ["structure", "atoms", "iterations", "seconds", "per iteration", "MB", "kB per atom"]
    blocks = [print_table(columns, rows)]
    family = [row for row in rows if row[0].split("-")[0] == rows[0][0].split("-")[0]]
    atoms, seconds, memory = np.array([(row[1], row[4], row[5]) for row in family]).T
    slopes = np.log([seconds[-1] / seconds[0], memory[-1] / memory[0]]) / np.log(
        atoms[-1] / atoms[0]
    )
    blocks.append(
        f"From {family[0][0]} to {family[-1][0]} the log-log slope is {slopes[0]:.2f} for the time "
        f"of an iteration,\nand {slopes[1]:.2f} for the memory."
    )
    print(blocks[-1])
    if arguments.figures:
        plot(atoms, seconds, memory, arguments.figures / "size.png")
        blocks.append("![Time and memory against size](figures/size.png)")
    return blocks


def plot(atoms: np.ndarray, seconds: np.ndarray, memory: np.ndarray, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((8, 3.2), layout="constrained")
    series = ((seconds, "seconds per iteration"), (memory, "peak memory, MB"))
    for axes, (values, label) in zip(figure.subplots(1, 2), series, strict=True):
        axes.loglog(atoms, values, "o-", label=f"distdm, {RANKS} ranks")
        axes.loglog(atoms, values[-1] * atoms / atoms[-1], ":", color="grey", label="linear")
        axes.set(xlabel="atoms", ylabel=label)
        axes.legend()
    figure.savefig(path, dpi=90)


def on_two_cores(arguments: Namespace) -> list[str]:
    """Whole process. The ways take turns, so that a slow minute hits them alike."""
    job = arguments.jobs[0]

    def per_job_of_two() -> float:
        """What the machine allows: separate jobs exchange nothing, but share caches and memory."""
        with ThreadPoolExecutor() as pool:
            return max(done.seconds for done in pool.map(converge, [job] * 2, [1] * 2)) / 2

    ways = {
        "1 rank": lambda: converge(job, 1).seconds,
        "2 ranks": lambda: converge(job, 2).seconds,
        "1 rank, 2 threads": lambda: converge(job, 1, "--threads", 2).seconds,
        "2 separate jobs at once, per job": per_job_of_two,
    }
    medians = np.median([[way() for way in ways.values()] for _ in range(REPEATS)], axis=0)
    rows = zip(ways, medians, medians[0] / medians, strict=True)
    return [print_table(["cores", f"seconds, median of {REPEATS}", "speed-up"], rows)]
