"""Hartree-Fock and Kohn-Sham against PySCF's own SCF."""

from functools import cache

import numpy as np
import pytest
from fock import dense
from pyscf import dft, gto, scf
from support import assert_matches, reference, run_reference, structure_file

import distdm
from distdm.cli.main import main
from distdm.units import EV_PER_HARTREE

AMMONIUM = distdm.read_structure(structure_file("ammonium"))


@cache
def pyscf_solution(method, basis):
    atoms = list(zip(AMMONIUM.numbers.tolist(), AMMONIUM.positions, strict=True))
    built = gto.M(atom=atoms, basis=basis, charge=1, verbose=0)
    return (scf.RHF(built) if method == "hf" else dft.RKS(built, xc=method)).run(conv_tol=1e-11)


@pytest.mark.parametrize(
    ("method", "basis", "options"),
    [
        ("pbe", "sto-3g", {}),
        ("hf", "6-31g", {"engine": "petsc"}),
        ("hf", "6-31g", {"solver": "bisalfa"}),
        ("hf", "6-31g", {"solver": "ot", "ot_minimizer": "cg-golden"}),
        *(
            ("hf", "6-31g", {"solver": "ot", "ot_preconditioner": name})
            for name in ("full", "kinetic", "overlap", "atom-block", "none")
        ),
    ],
    ids=str,
)
def test_matches_pyscf(comm, method, basis, options):
    settings = distdm.Settings(method=method, basis=basis, charge=1, accuracy="tight", **options)
    result, exact = distdm.run_scf(AMMONIUM, settings, comm=comm), pyscf_solution(method, basis)
    assert result.total_energy_ev == pytest.approx(EV_PER_HARTREE * exact.e_tot, abs=1e-5)
    assert result.frontier_ev == pytest.approx(EV_PER_HARTREE * exact.mo_energy[4:6], abs=1e-3)
    assert result.atomic_charges == pytest.approx(exact.mulliken_pop(verbose=0)[1], abs=1e-3)
    np.testing.assert_allclose(2 * dense(result.density), exact.make_rdm1(), atol=1e-3)
    assert result.heat_of_formation_kcal_mol is None


@pytest.mark.parametrize("preconditioner", ["overlap", "atom-block"])
def test_ot_on_nddo_never_raises_the_energy(comm, preconditioner):
    options = {"solver": "ot", "ot_preconditioner": preconditioner, "ot_minimizer": "cg"}
    result = run_reference(reference("cyanamide"), comm, **options)
    assert_matches(result, reference("cyanamide"))
    assert max(row.change_ev for row in result.history[1:]) < 1e-8


@pytest.mark.parametrize("solver", ["sp2", "ot"])
def test_checkpoints_and_results_serve_again(comm, shared_folder, solver):
    job = {"method": "hf", "basis": "6-31g", "charge": 1, "solver": solver}
    checkpoint, result = shared_folder / "state.h5", shared_folder / "result.h5"
    with pytest.raises(distdm.ConvergenceError):
        distdm.run_scf(
            AMMONIUM, distdm.Settings(checkpoint=checkpoint, max_iterations=2, **job), comm=comm
        )
    with pytest.raises(distdm.InputError, match="basis 6-31g, not sto-3g"):
        distdm.run_scf(
            AMMONIUM, distdm.Settings(restart=checkpoint, **job | {"basis": "sto-3g"}), comm=comm
        )
    flags = [f"--{name}={value}" for name, value in job.items()]
    assert main(["scf", AMMONIUM.name, *flags, f"--restart={checkpoint}", f"-o{result}"]) == 0
    again = distdm.run_scf(AMMONIUM, distdm.Settings(guess=result, **job), comm=comm)
    exact = EV_PER_HARTREE * pyscf_solution("hf", "6-31g").e_tot
    assert again.history[0].total_energy_ev == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"method": "hf"}, "needs a basis"),
        ({"basis": "6-31g"}, "RM1 has a basis of its own"),
        ({"method": "hf", "basis": "6-31x"}, "no basis '6-31x' for N"),
        ({"method": "pbf", "basis": "sto-3g"}, "functional"),
        ({"method": "hf", "basis": "H S\n1 1"}, "must be a name"),
        ({"solver": "ot", "ot_preconditioner": "kinetic"}, "needs the integrals"),
        ({"solver": "ot", "threshold": 1e-5}, "truncates nothing"),
        ({"ot_minimizer": "cg"}, "only with --solver ot"),
    ],
)
def test_refusals(comm, settings, cause):
    with pytest.raises(distdm.InputError, match=cause):
        distdm.run_scf(AMMONIUM, distdm.Settings(charge=1, **settings), comm=comm)
