"""The tables and plots of docs/performance.md. Run it on an idle machine.

    python drivers/benchmark.py peers FILE[:CHARGE]... [--references REFERENCES.jsonl]
    python drivers/benchmark.py density|kernel|cores|solvent|optimization|dynamics FILE[:CHARGE]
    python drivers/benchmark.py size|ranks|gradient|solvers FILE[:CHARGE]...

With --write, the study replaces its part of the page, between the comments that name it.
"""

import argparse
import os
import re
from pathlib import Path
from pkgutil import resolve_name

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
STUDIES = {
    "peers": "studies.peers:run",
    "density": "studies.one_density:run",
    "kernel": "studies.kernel:run",
    "cores": "studies.size:on_two_cores",
    "size": "studies.size:run",
    "ranks": "studies.ranks:run",
    "solvent": "studies.peers:in_water",
    "gradient": "studies.forces:gradient_cost",
    "optimization": "studies.forces:optimization",
    "dynamics": "studies.forces:dynamics",
    "solvers": "studies.solvers:run",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("jobs", nargs="+", metavar="FILE[:CHARGE]")
    parser.add_argument("--references", type=Path, help="heats of formation to compare with")
    parser.add_argument("--write", action="store_true", help=f"update {PAGE.name} and its figures")
    arguments = parser.parse_args()
    arguments.figures = PAGE.parent / "figures" if arguments.write else None
    os.environ["OMP_NUM_THREADS"] = "1"
    blocks = "\n\n".join(resolve_name(STUDIES[arguments.study])(arguments))
    if arguments.write:
        begin, end = f"<!-- {arguments.study} -->", f"<!-- end of {arguments.study} -->"
        part = re.compile(f"{begin}.*{end}", re.DOTALL)
        PAGE.write_text(part.sub(lambda _: f"{begin}\n{blocks}\n{end}", PAGE.read_text()))


if __name__ == "__main__":
    main()
