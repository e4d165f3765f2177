"""Runs Debian's `mopac`, the reference and the peer."""

import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
from launch import Run, measure

from distdm import Structure
from distdm.structure.elements import SYMBOLS

AS_DISTDM = "NOMM GEO-OK NOSYM"
REFERENCE = "RELSCF=0.01 AUX(PRECISION=6,MOS=1)"  # a hundred times the default convergence


def run_mopac(
    structure: Structure, method: str, charge: int, keywords: str, task: str = "1SCF"
) -> Run:
    if not shutil.which("mopac"):
        raise SystemExit("error: this driver needs MOPAC. On Debian: apt-get install mopac")
    atoms = zip(structure.numbers, structure.positions, strict=True)
    rows = "".join(f"{SYMBOLS[number]} {x:.8f} {y:.8f} {z:.8f}\n" for number, (x, y, z) in atoms)
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job.mop")
        job.write_text(
            f"{method} {task} {AS_DISTDM} CHARGE={charge} THREADS=1 {keywords}\n\n\n{rows}"
        )
        run = measure(["mopac", job])
        run.log = job.with_suffix(".out").read_text()
        heat = re.search(r"(?:FINAL|CURRENT.*) HEAT OF FORMATION *=\s*(\S+)", run.log)
        if not heat:
            raise RuntimeError(f"MOPAC gave no result:\n{run.log[-2000:]}")
        run.result = {"heat_of_formation_kcal_mol": float(heat[1])}
        if "AUX" in keywords:
            run.result |= _properties(run.log, job.with_suffix(".aux").read_text())
    return run


def _properties(log: str, auxiliary: str) -> dict:
    def numbers(key: str) -> list[float]:
        block = re.search(rf"^ {key}\[\d+\]=([-+0-9.D\s]+)$", auxiliary, re.MULTILINE)[1]
        return [round(float(word.replace("D", "E")), 6) for word in block.split()]

    found = {"dipole_debye": numbers("DIP_VEC:DEBYE"), "atomic_charges": numbers("ATOM_CHARGES")}
    levels = np.array(re.findall(r"[HS]OMO LUMO.*\(EV\) *= *(-?[\d.]+) *(-?[\d.]+)", log), float)
    found |= {"homo_ev": levels[:, 0].max(), "lumo_ev": levels[:, 1].min()}
    if " GRADIENTS:" in auxiliary:
        found["gradient_kcal_mol_angstrom"] = numbers("GRADIENTS:KCAL/MOL/ANGSTROM")
    if spin := re.search(r"\(S\*\*2\) *= *(\S+)", log):
        found["s_squared"] = float(spin[1])
    if "(VALENCIES)" in log:
        rows = re.findall(r"^ +(\d+) +\w+ +\((\d\.\d+)\)(.*)", log, re.MULTILINE)
        found["valences"] = [float(valence) for _, valence, _ in rows]
        found["bond_orders"] = [
            [int(a) - 1, int(b) - 1, float(order)]
            for a, _, bonds in rows
            for b, order in re.findall(r"(\d+) +\w+ +(\d\.\d+)", bonds)
            if int(a) < int(b)
        ]
    for key, name in (("one_centre_ev", "ONE"), ("two_centre_ev", "TWO")):
        if energy := re.search(rf"TOTAL OF {name}-CENTER TERMS +(\S+)", log):
            found[key] = float(energy[1])
    if table := log.partition("MULLIKEN POPULATIONS AND CHARGES")[2]:
        charges = re.findall(r"^ +\d+ +\w+ +\S+ +(\S+)$", table, re.MULTILINE)
        found["mulliken_charges"] = list(map(float, charges))
    return found
