"""The orbital transformation's preconditioners and minimizers: iterations, and Fock builds.

python drivers/ot.py FILE [--method hf] [--basis 6-31g]
"""

import argparse
from pathlib import Path

from tables import print_table

import distdm

PRECONDITIONERS = ("full", "kinetic", "overlap", "atom-block", "none")
MINIMIZERS = ("diis", "cg", "cg-golden")
MOST_ITERATIONS = 100


def outcome(structure: distdm.Structure, **settings: object) -> str:
    chosen = distdm.Settings(solver="ot", frontier=0, max_iterations=MOST_ITERATIONS, **settings)
    try:
        history = distdm.run_scf(structure, chosen).history
    except distdm.ConvergenceError:
        return f"more than {MOST_ITERATIONS}"
    return f"{len(history)} ({2 + sum(row.products for row in history[1:])})"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("structure", type=Path)
    parser.add_argument("--method", default="hf")
    parser.add_argument("--basis", default="6-31g")
    arguments = parser.parse_args()
    given = distdm.read_structure(arguments.structure)
    model = {"method": arguments.method, "basis": arguments.basis}
    rows = (
        [p, *(outcome(given, ot_preconditioner=p, ot_minimizer=m, **model) for m in MINIMIZERS)]
        for p in PRECONDITIONERS
    )
    print_table(["preconditioner", *MINIMIZERS], rows)
