"""Runs Debian's `cp2k` as a peer: RM1 with its linear-scaling SCF. The input is not tuned."""

import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
from launch import Run, measure

from distdm import Structure
from distdm.structure.elements import SYMBOLS

MARGIN_ANGSTROM = 20.0
INPUT = """&GLOBAL
  PROJECT {project}
  PRINT_LEVEL LOW
&END
&FORCE_EVAL
  &DFT
    CHARGE {charge}
    &QS
      METHOD RM1
      LS_SCF
    &END
    &LS_SCF
      PURIFICATION_METHOD TRS4
      EPS_FILTER 1e-6
      EPS_SCF 1e-6
      MAX_SCF 100
    &END
    &POISSON
      PERIODIC NONE
      POISSON_SOLVER ANALYTIC
    &END
  &END
  &SUBSYS
    &CELL
      ABC {edge} {edge} {edge}
      PERIODIC NONE
    &END
    &COORD
{atoms}
    &END
  &END
&END
"""


def run_cp2k(structure: Structure, charge: int) -> Run:
    if not shutil.which("cp2k"):
        raise SystemExit("error: this driver needs CP2K. On Debian: apt-get install cp2k")
    positions = structure.positions - structure.positions.min(axis=0) + MARGIN_ANGSTROM / 2
    rows = zip(structure.numbers, positions, strict=True)
    atoms = "\n".join(f"{SYMBOLS[number]} {x:.8f} {y:.8f} {z:.8f}" for number, (x, y, z) in rows)
    edge = np.ptp(positions, axis=0).max() + MARGIN_ANGSTROM
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job.inp")
        job.write_text(INPUT.format(project=job.stem, charge=charge, edge=edge, atoms=atoms))
        run = measure(["cp2k", "-i", job], Path(folder))
    if not re.search(r"ENERGY\| Total", run.log):
        raise RuntimeError(f"CP2K gave no result:\n{run.log[-2000:]}")
    return run
