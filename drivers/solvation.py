"""Solvation energies in water beside MOPAC's EPS=78.4, and how they vary as the molecule is turned.

python drivers/solvation.py METHOD FILE[:CHARGE]...
"""

import sys

import numpy as np
from accuracy import HEAT
from launch import split_job
from mopac import REFERENCE, run_mopac
from scipy.spatial.transform import Rotation
from tables import print_table

import distdm

TURNS = 3


def compare(method: str, job: str) -> list[object]:
    path, charge = split_job(job)
    structure = distdm.read_structure(path)

    def ours(solvent: str, turn: Rotation) -> distdm.ScfResult:
        settings = distdm.Settings(method=method, charge=charge, solvent=solvent)
        return distdm.run_scf(structure.at(turn.apply(structure.positions)), settings)

    theirs = run_mopac(structure, method, charge, f"{REFERENCE} EPS=78.4").result
    turns = Rotation.identity(), *Rotation.random(TURNS - 1, 0)
    gas, wet = getattr(ours("none", turns[0]), HEAT), [ours("water", turn) for turn in turns]
    heats = np.array([getattr(result, HEAT) for result in wet])
    levels = (getattr(wet[0], name) - theirs[name] for name in ("homo_ev", "lumo_ev"))
    return [path.stem, theirs[HEAT] - gas, heats[0] - gas, np.ptp(heats), *levels]


if __name__ == "__main__":
    columns = ["structure", "MOPAC, kcal/mol", "distdm", "spread", "HOMO − MOPAC's, eV", "LUMO"]
    print_table(columns, (compare(sys.argv[1], job) for job in sys.argv[2:]))
