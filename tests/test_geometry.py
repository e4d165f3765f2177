"""Optimization, and the ASE calculator."""

import json

import ase.io
import numpy as np
import pytest
from ase import units
from ase.md.verlet import VelocityVerlet
from ase.optimize import BFGS
from support import DATA, SHARED, needs_shared, structure_file

import distdm
from distdm.cli.main import main
from distdm.io.structures import write_structure
from distdm.structure.atoms import Labels
from distdm.structure.water import build_water


@needs_shared
@pytest.mark.parametrize(
    ("name", "heat"),
    [
        ("caffeine", -53.745),
        ("dimethyl-sulfoxide", -41.329),
        ("methanol", -50.127),
        ("benzene", 23.021),
    ],
)
def test_mopacs_minima(name, heat):
    result = distdm.optimize(distdm.read_structure(SHARED / f"structures/small/{name}.xyz"))
    assert result.heat_of_formation_kcal_mol == pytest.approx(heat, abs=0.02)


@pytest.mark.parametrize("settings", [{}, {"method": "pm6-d3h4", "solvent": "water"}])
def test_same_minimum_as_ases_optimizer(settings):
    atoms = ase.io.read(structure_file("cyanamide"))
    atoms.calc = distdm.ase.DistDM(**settings)
    assert BFGS(atoms, logfile=None).run(fmax=0.005, steps=60)
    ours = distdm.optimize(
        distdm.read_structure(structure_file("cyanamide")), distdm.Settings(**settings)
    )
    assert ours.total_energy_ev == pytest.approx(atoms.get_potential_energy(), abs=3e-3)
    assert np.abs(ours.gradient_kcal_mol_angstrom).max() <= 0.1


def test_stopping_and_resuming_on_other_ranks(command, tmp_path):
    water = build_water(2)
    labels = Labels(
        *map(np.array, (["OW", "HW1", "HW2"] * 2, ["SOL"] * 6, ["B"] * 6, list("777999")))
    )
    write_structure(
        tmp_path / "a.pdb", distdm.Structure(water.numbers, water.positions, labels=labels), {}
    )
    words = "optimize a.pdb -o b.pdb --freeze heavy --max-gradient 0.5 --checkpoint c.h5"
    words = [
        *words.split(),
        "--trajectory=t.xyz",
        "--json=r.json",
        "--pqr=q.pqr",
        "--energy-partition",
    ]
    assert command(*words, "--time-limit", 0, ranks=2).returncode == 75
    assert command(*words, "--max-steps", 2).returncode == 3
    done = command(*words, ranks=3)
    assert done.returncode == 0, done.stderr
    result, frames = (
        json.loads((tmp_path / "r.json").read_text()),
        ase.io.read(tmp_path / "t.xyz", ":"),
    )
    assert (result["resumed_from_step"], result["residues"]) == (2, ["B/SOL/7", "B/SOL/9"])
    assert sum(result["residue_energies_ev"]) == pytest.approx(result["total_energy_ev"])
    steps = [frame.info["step"] for frame in frames]
    assert steps == sorted({0, *steps, result["steps"]})
    before, after = ((tmp_path / name).read_text().splitlines() for name in ("a.pdb", "b.pdb"))
    assert [line[:30] + line[54:] for line in after] == [line[:30] + line[54:] for line in before]
    assert [a == b for a, b in zip(before, after, strict=True)][:6] == [True, False, False] * 2
    charges = [
        float(line.split()[-2]) for line in (tmp_path / "q.pqr").read_text().splitlines()[:-1]
    ]
    assert charges == pytest.approx(result["atomic_charges"], abs=1e-4)

    assert command(*words).returncode == 0  # there is nothing left to do
    assert len(ase.io.read(tmp_path / "t.xyz", ":")) == len(frames)
    assert command("scf", "a.pdb", "--checkpoint", "c.h5").returncode == 2


def test_a_checkpoint_of_the_first_format_version_resumes(tmp_path):
    radical = distdm.read_structure(structure_file("methyl"))
    files = {"restart": DATA / "optimization-v1.h5", "checkpoint": tmp_path / "c.h5"}
    resumed, fresh = (
        distdm.optimize(radical, distdm.Settings(multiplicity=2, **more)) for more in (files, {})
    )
    assert resumed.resumed_from_step == 2
    assert resumed.total_energy_ev == pytest.approx(fresh.total_energy_ev, abs=1e-4)


def test_a_step_that_the_scf_cannot_take_gives_status_3(tmp_path):
    words = [structure_file("cyanamide"), "-o", tmp_path / "a.xyz", "--max-iterations", 2]
    assert main(["optimize", *map(str, words)]) == 3


def test_dynamics_follow_those_of_diagonalization():
    energies = []
    for solver in ("sp2", "diagonalize"):
        water = build_water(3)
        atoms = ase.Atoms(
            water.numbers, water.positions, calculator=distdm.ase.DistDM(solver=solver)
        )
        dynamics = VelocityVerlet(atoms, 0.5 * units.fs)
        energies.append([atoms.get_total_energy() for _ in dynamics.irun(20)])
    assert np.ptp(energies[0]) < 0.01
    assert energies[0] == pytest.approx(energies[1], abs=2e-4)


def test_calculator_under_mpi(python):
    script = """import sys, ase.io, distdm
from mpi4py import MPI
from ase.optimize import LBFGS
atoms = ase.io.read(sys.argv[1])
atoms.calc = distdm.ase.DistDM(comm=MPI.COMM_WORLD)
LBFGS(atoms, logfile=None).run(fmax=0.01)
if MPI.COMM_WORLD.rank == 0:
    print(atoms.get_potential_energy())"""
    done = python("-c", script, structure_file("ammonium"), ranks=3)
    assert done.returncode == 0, done.stderr
    alone = distdm.optimize(distdm.read_structure(structure_file("ammonium")))
    assert float(done.stdout) == pytest.approx(alone.total_energy_ev, abs=1e-4)


def test_calculator_refuses_what_it_cannot_do():
    with pytest.raises(distdm.InputError, match="Did you mean 'method'"):
        distdm.ase.DistDM(metod="am1")
    atoms = ase.Atoms(
        "H2", [[0, 0, 0], [0, 0, 0.7]], cell=[9, 9, 9], pbc=True, calculator=distdm.ase.DistDM()
    )
    with pytest.raises(distdm.InputError, match="periodic"):
        atoms.get_forces()
