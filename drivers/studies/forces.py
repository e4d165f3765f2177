"""What a gradient costs, an optimization beside MOZYME's, and the energy's drift in dynamics."""

import re
import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np
from accuracy import HEAT
from launch import run_distdm, split_job
from mopac import run_mopac
from tables import print_table

import distdm
from studies.size import converge

STEPS = 20
DYNAMICS_STEPS, STEP_FS = 500, 0.5
MEV_PER_EV, FS_PER_PS = 1000, 1000


def gradient_cost(arguments: Namespace) -> list[str]:
    def row(job: str) -> list[object]:
        plain, both = (converge(job, 1, *flags).result for flags in ([], ["--gradient"]))
        seconds = plain["seconds"], both["timings"]["gradient"], both["seconds"]
        return [split_job(job)[0].stem, *seconds, seconds[1] / seconds[0]]

    columns = ["structure", "SCF, s", "gradient, s", "SCF with `--gradient`, s", "gradient / SCF"]
    return [print_table(columns, map(row, arguments.jobs))]


def optimization(arguments: Namespace) -> list[str]:
    path, charge = split_job(job := arguments.jobs[0])
    cold = converge(job, 1, "--gradient").result
    with tempfile.TemporaryDirectory() as folder:
        words = ["optimize", path, f"--charge={charge}", f"--max-steps={STEPS}"]
        ours = run_distdm([*words, "-o", Path(folder, "last.xyz")])
    peer = run_mopac(distdm.read_structure(path), "rm1", charge, "MOZYME", f"CYCLES={STEPS}")
    first_heat = float(re.search(r"CYCLE: .* HEAT: *(\S+)", peer.log)[1])
    warm = (ours.result["iterations"] - cold["iterations"]) / ours.result["steps"]
    rows = [
        ("distdm", ours.processor_seconds, cold[HEAT], ours.result[HEAT]),
        ("MOZYME", peer.processor_seconds, first_heat, peer.result[HEAT]),
    ]
    text = f"A step of distdm takes {warm:.2f} iterations, and a cold SCF {cold['iterations']}."
    print(text)
    return [print_table(["", "seconds", "first heat, kcal/mol", "last"], rows), text]


def dynamics(arguments: Namespace) -> list[str]:
    from ase import Atoms, units
    from ase.md.verlet import VelocityVerlet

    path, charge = split_job(arguments.jobs[0])
    structure, times = distdm.read_structure(path), STEP_FS * np.arange(DYNAMICS_STEPS + 1)

    def energies(solver: str) -> np.ndarray:
        calculator = distdm.ase.DistDM(solver=solver, charge=charge)
        atoms = Atoms(structure.numbers, structure.positions, calculator=calculator)
        steps = VelocityVerlet(atoms, STEP_FS * units.fs).irun(DYNAMICS_STEPS)
        return MEV_PER_EV * np.array([atoms.get_total_energy() for _ in steps])

    rows = (
        (f"`{solver}`", FS_PER_PS * np.polyfit(times, e, 1)[0], e.std(), np.ptp(e))
        for solver in ("sp2", "diagonalize")
        for e in [energies(solver)]
    )
    return [print_table(["solver", "drift, meV/ps", "standard deviation, meV", "range, meV"], rows)]
