"""Regenerates the tests' structures, and MOPAC's results for them.

python drivers/make_references.py tests/data
"""

import json
import sys
from pathlib import Path

import molecules
from mopac import REFERENCE, run_mopac

from distdm import read_structure
from distdm.hamiltonians.nddo import METHODS
from distdm.io.xyz import format_xyz


def main(folder: Path) -> None:
    jobs = [(m, METHODS) for m in (*molecules.small_molecules(), molecules.mixture())]
    jobs += [(m, METHODS[:1]) for m in molecules.large_molecules()]
    (folder / "structures").mkdir(parents=True, exist_ok=True)
    with (folder / "references.jsonl").open("w") as references:
        for built, methods in jobs:
            file, charge = f"structures/{built.name}.xyz", built.charge or 0
            (folder / file).write_text(format_xyz(built, built.name))
            for method in methods:
                run = run_mopac(read_structure(folder / file), method, charge, REFERENCE)
                line = {"name": built.name, "file": file, "method": method, "charge": charge}
                print(json.dumps(line | {"atoms": len(built)} | run.result), file=references)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
