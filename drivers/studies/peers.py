"""The whole SCF beside MOZYME, conventional MOPAC and CP2K: one core each, whole process.

Errors are against conventional MOPAC where the references have the structure, by its file's
name; otherwise against distdm at --accuracy tight.
"""

import json
from argparse import Namespace
from pathlib import Path

from accuracy import HEAT
from cp2k import run_cp2k
from launch import split_job
from mopac import run_mopac
from tables import print_table

from distdm import read_structure
from studies.size import converge, iteration_seconds


def known_heats(path: Path | None) -> dict[tuple[str, int], float]:
    lines = map(json.loads, path.read_text().splitlines()) if path else []
    gas_phase = (line for line in lines if line["method"] == "rm1" and "solvent" not in line)
    return {(Path(line["file"]).name, line["charge"]): line[HEAT] for line in gas_phase}


def compare(job: str, heats: dict[tuple[str, int], float]) -> list[object]:
    path, charge = split_job(job)
    structure, exact = read_structure(path), heats.get((path.name, charge))
    if exact is None:
        exact = converge(job, 1, "--accuracy", "tight").result[HEAT]
    peer, ours = run_mopac(structure, "rm1", charge, "MOZYME"), converge(job, 1)
    cells = [
        x
        for r in (peer, ours)
        for x in (r.processor_seconds, r.peak_memory_mb, r.result[HEAT] - exact)
    ]
    return [path.stem, len(structure), *cells, peer.processor_seconds / ours.processor_seconds]


def compare_with_slow_peers(job: str) -> list[object]:
    path, charge = split_job(job)
    structure = read_structure(path)
    runs = run_mopac(structure, "rm1", charge, ""), run_cp2k(structure, charge), converge(job, 1)
    return [path.stem, *(x for r in runs for x in (r.processor_seconds, r.peak_memory_mb))]


def run(arguments: Namespace) -> list[str]:
    """The slow peers get the first job alone."""
    heats, first = known_heats(arguments.references), arguments.jobs[0]
    converge(first, 1)  # warms the kernel cache
    columns = ["structure", "atoms", "MOZYME s", "MB", "error", "distdm s", "MB", "error"]
    slow = ["structure", "conventional MOPAC s", "MB", "CP2K s", "MB", "distdm s", "MB"]
    return [
        print_table([*columns, "speed-up"], (compare(job, heats) for job in arguments.jobs)),
        print_table(slow, [compare_with_slow_peers(first)]),
    ]


def in_water(arguments: Namespace) -> list[str]:
    """PM6-D3H4."""
    path, charge = split_job(job := arguments.jobs[0])
    rows = []
    for solvent in ("none", "water"):
        ours = converge(job, 1, "--method=pm6-d3h4", f"--solvent={solvent}")
        per_iteration = iteration_seconds(ours.result)
        cost = ours.processor_seconds, per_iteration, ours.peak_memory_mb
        rows.append([f"distdm, `--solvent {solvent}`", *cost, ours.result[HEAT]])
    peer = run_mopac(read_structure(path), "pm6-d3h4", charge, "MOZYME EPS=78.4")
    cost = peer.processor_seconds, None, peer.peak_memory_mb
    rows.append(["MOZYME, `EPS=78.4`", *cost, peer.result[HEAT]])
    return [print_table(["", "seconds", "per iteration", "MB", "heat, kcal/mol"], rows)]
