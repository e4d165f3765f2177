"""Regenerates the tests' structures, and MOPAC's results for them.

python drivers/make_references.py tests/data
"""

import json
import sys
from pathlib import Path

import molecules
from mopac import REFERENCE, run_mopac

from distdm import read_structure
from distdm.hamiltonians.electrons import count_orbitals
from distdm.hamiltonians.nddo import METHODS
from distdm.io.xyz import format_xyz

WITH_PROPERTIES = ("cyanamide", "phosphoryl", "methyl")


def main(folder: Path) -> None:
    """A structure whose file exists keeps it, since the stored checkpoints belong to those."""
    small, for_pm6 = (
        molecules.small_molecules(),
        molecules.small_molecules(molecules.PM6_Z_MATRICES),
    )
    jobs = [(m, method, "") for m in (*small, molecules.mixture()) for method in METHODS]
    jobs += [(m, "rm1", "") for m in (*molecules.large_molecules(), *molecules.radicals())]
    jobs += [(m, "pm6-d3h4", "") for m in (*for_pm6, molecules.large_molecules()[-1])]
    jobs += [(m, "pm6-d3h4", "EPS=78.4") for m in (*small[-3:], *for_pm6[-1:])]
    (folder / "structures").mkdir(parents=True, exist_ok=True)
    with (folder / "references.jsonl").open("w") as references:
        for built, method, solvent in jobs:
            file, charge = f"structures/{built.name}.xyz", built.charge or 0
            if not (folder / file).exists():
                (folder / file).write_text(format_xyz(built, built.name))
            line = {"name": built.name, "file": file, "method": method, "charge": charge}
            keywords = f"{REFERENCE} {solvent or 'GRADIENTS PRECISE' * (len(built) < 50)}"
            if built.multiplicity:
                line["multiplicity"] = built.multiplicity
                keywords += f" UHF MS={(built.multiplicity - 1) / 2}"
            if built.name in WITH_PROPERTIES and method in ("rm1", "pm6") and not solvent:
                # MOPAC's MULLIK refuses UHF, and with d orbitals gives negative populations.
                is_sp = count_orbitals(built, method).max() <= 4
                keywords += " BONDS ENPART" + " MULLIK" * bool(is_sp and not built.multiplicity)
            run = run_mopac(read_structure(folder / file), method, charge, keywords)
            line |= {"solvent": "water"} if solvent else {}
            print(json.dumps(line | {"atoms": len(built)} | run.result), file=references)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
