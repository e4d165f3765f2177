"""Runs Debian's `mopac`, the reference and the peer."""

import re
import shutil
import tempfile
from pathlib import Path

from launch import Run, measure

from distdm import Structure
from distdm.structure.elements import SYMBOLS

SINGLE_POINT = "1SCF NOMM GEO-OK NOSYM"
REFERENCE = "RELSCF=0.01 AUX(PRECISION=6,MOS=1)"  # a hundred times the default convergence


def run_mopac(structure: Structure, method: str, charge: int, keywords: str) -> Run:
    if not shutil.which("mopac"):
        raise SystemExit("error: this driver needs MOPAC. On Debian: apt-get install mopac")
    atoms = zip(structure.numbers, structure.positions, strict=True)
    rows = "".join(f"{SYMBOLS[number]} {x:.8f} {y:.8f} {z:.8f}\n" for number, (x, y, z) in atoms)
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job.mop")
        job.write_text(f"{method} {SINGLE_POINT} CHARGE={charge} THREADS=1 {keywords}\n\n\n{rows}")
        run = measure(["mopac", job])
        run.log = job.with_suffix(".out").read_text()
        heat = re.search(r"FINAL HEAT OF FORMATION =\s*(\S+)", run.log)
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

    homo, lumo = re.search(r"HOMO LUMO ENERGIES \(EV\) =\s*(\S+)\s+(\S+)", log).groups()
    return {
        "homo_ev": float(homo),
        "lumo_ev": float(lumo),
        "dipole_debye": numbers("DIP_VEC:DEBYE"),
        "atomic_charges": numbers("ATOM_CHARGES"),
    }
