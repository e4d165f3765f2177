"""The whole SCF beside MOPAC's MOZYME: one core each, whole process, warm kernel cache.

    python drivers/versus_mozyme.py FILE[:CHARGE]... [--references REFERENCES.jsonl]

Errors are against conventional MOPAC where the references have the structure, by its file's
name; otherwise against distdm at --accuracy tight.
"""

import argparse
import json
from pathlib import Path

from launch import run_distdm, split_job
from mopac import run_mopac
from tables import print_table

from distdm import read_structure

HEAT = "heat_of_formation_kcal_mol"


def known_heats(path: Path | None) -> dict[tuple[str, int], float]:
    lines = map(json.loads, path.read_text().splitlines()) if path else []
    gas_phase = (line for line in lines if line["method"] == "rm1" and "solvent" not in line)
    return {(Path(line["file"]).name, line["charge"]): line[HEAT] for line in gas_phase}


def compare(job: str, heats: dict[tuple[str, int], float]) -> list[object]:
    path, charge = split_job(job)
    command, structure = ["scf", path, f"--charge={charge}"], read_structure(path)
    exact = heats.get((path.name, charge))
    if exact is None:
        exact = run_distdm([*command, "--accuracy", "tight"]).result[HEAT]
    run_distdm(command)  # warms the kernel cache
    peer, ours = run_mopac(structure, "rm1", charge, "MOZYME"), run_distdm(command)
    if ours.status:
        raise SystemExit(ours.log)
    cells = [x for r in (peer, ours) for x in (r.seconds, r.peak_memory_mb, r.result[HEAT] - exact)]
    return [path.stem, len(structure), *cells, peer.seconds / ours.seconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="+", metavar="FILE[:CHARGE]")
    parser.add_argument("--references", type=Path)
    arguments = parser.parse_args()
    heats = known_heats(arguments.references)
    columns = [
        "structure",
        "atoms",
        "MOZYME s",
        "MB",
        "error",
        "distdm s",
        "MB",
        "error",
        "speed-up",
    ]
    print_table(columns, (compare(job, heats) for job in arguments.jobs))
    print("\nErrors are in kcal/mol.")


if __name__ == "__main__":
    main()
