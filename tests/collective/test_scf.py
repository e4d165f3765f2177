"""The SCF against MOPAC."""

import logging

import numpy as np
import pytest
from fock import dense
from support import assert_matches, each_engine, reference, run_reference, structure_file

import distdm
from distdm.density import SOLVERS
from distdm.scf import MIXERS, balance, stepper
from distdm.scf.diis import Diis


@each_engine
@pytest.mark.parametrize("name", ["disulfane", "formate", "mixture", "polyene-30"])
def test_matches_mopac(comm, engine, name):
    assert_matches(run_reference(reference(name), comm, engine=engine), reference(name))


@pytest.mark.parametrize("accuracy", ["loose", "normal", "tight"])
def test_accuracy_keeps_its_promise(comm, accuracy):
    line = reference("water-60")
    assert_matches(run_reference(line, comm, accuracy=accuracy), line)


@pytest.mark.parametrize(
    "settings",
    [{"solver": name} for name in SOLVERS]
    + [{"mixer": name} for name in MIXERS]
    + [{"level_shift": 5}, {"threshold": 0}, {"threshold": 1e-6}, {"threads": 2}],
    ids=str,
)
def test_every_way_leads_to_the_same_answer(comm, settings):
    result = run_reference(reference("mixture"), comm, **settings)
    assert_matches(result, reference("mixture"))
    assert min(row.level_shift_ev for row in result.history[1:]) >= settings.get("level_shift", 0)


def test_results_follow_the_order_of_the_input(comm):
    given = distdm.read_structure(structure_file("mixture"))
    order = np.random.default_rng(1).permutation(len(given))
    shuffled = distdm.Structure(given.numbers[order], given.positions[order])
    first, second = (distdm.run_scf(structure, comm=comm) for structure in (given, shuffled))
    assert second.atomic_charges == pytest.approx(first.atomic_charges[order], abs=2e-4)
    atom_of_orbital = np.repeat(np.arange(len(given)), np.where(given.numbers == 1, 1, 4))
    orbitals = np.concatenate([np.flatnonzero(atom_of_orbital == atom) for atom in order])
    density = dense(second.density)
    np.testing.assert_allclose(density, dense(first.density)[np.ix_(orbitals, orbitals)], atol=3e-4)
    np.testing.assert_allclose(density @ density, density, atol=2e-4)
    assert np.trace(density) == pytest.approx(second.electrons / 2)


def test_each_half_of_a_split_communicator_works_alone(comm):
    half = comm.Split(comm.rank % 2)
    line = reference(("water-60", "ammonium")[comm.rank % 2])
    result = run_reference(line, half)
    assert result.ranks == half.size
    assert_matches(result, line)


@each_engine
@pytest.mark.parametrize(
    ("numbers", "charge", "heat"),  # by MOPAC
    [([17], -1, -44.4561), ([1, 1], 0, -1.3455), ([8], 0, 109.4354), ([1], -1, 98.7429)],
)
def test_more_ranks_than_atoms_and_full_or_degenerate_shells(comm, engine, numbers, charge, heat):
    structure = distdm.Structure(numbers, 0.74 * np.eye(len(numbers), 3, -1), charge)
    result = distdm.run_scf(structure, distdm.Settings(engine=engine), comm=comm)
    assert result.heat_of_formation_kcal_mol == pytest.approx(heat, abs=2e-3)


def test_recovers_from_a_step_that_goes_astray(comm, monkeypatch, caplog):
    advance, calls = stepper.Stepper.advance, []

    def third_step_is_wrong(self, fock, origin, *rest):
        calls.append(fock)
        if len(calls) == 3:
            self.least_gap = None
            fock = fock.affine(-1.0, 0.0)
        return advance(self, fock, origin, *rest)

    monkeypatch.setattr(stepper.Stepper, "advance", third_step_is_wrong)
    with caplog.at_level(logging.INFO, "distdm"):
        result = run_reference(reference("mixture"), comm)
    assert "the energy has risen" in caplog.text
    assert_matches(result, reference("mixture"))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"max_iterations": 3}, "not converged in 3"), ({"threshold": 3e-4}, "cannot be met")],
)
def test_failure_is_reported_with_the_last_state(comm, settings, cause):
    with pytest.raises(distdm.ConvergenceError, match=cause) as failure:
        run_reference(reference("water-60"), comm, **settings)
    assert not failure.value.result.converged


@pytest.mark.parametrize("name", ["mixture", "cyanamide"])
@pytest.mark.parametrize("solver", [name for name in SOLVERS if name != "ot"])
def test_trust_region_never_raises_the_energy(comm, solver, name):
    result = run_reference(reference(name), comm, mixer="trust-region", solver=solver)
    assert_matches(result, reference(name))
    assert max(row.change_ev for row in result.history[1:]) <= 1e-10


def test_trust_region_is_the_last_resort(comm, monkeypatch, caplog):
    monkeypatch.setattr(Diis, "_extrapolate", lambda self, point: point.fock.affine(-1.0, 0.0))
    with caplog.at_level(logging.INFO, "distdm"):
        result = run_reference(reference("cyanamide"), comm)
    assert caplog.text.index("damping") < caplog.text.index("trust-region")
    assert_matches(result, reference("cyanamide"))


def test_the_trust_region_leaves_a_given_threshold_alone(comm):
    with pytest.raises(distdm.ConvergenceError, match="Lower --threshold") as failure:
        run_reference(reference("water-60"), comm, mixer="trust-region", threshold=3e-3)
    assert failure.value.result.history[-1].residual_ev > 0.02


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_gets_past_a_degenerate_first_step(comm, solver):
    singlet_oxygen = distdm.Structure([8, 8], [[0, 0, 0], [0, 0, 1.2]])
    result = distdm.run_scf(singlet_oxygen, distdm.Settings(solver=solver), comm=comm)
    assert result.heat_of_formation_kcal_mol == pytest.approx(18.47719, abs=2e-3)  # by MOPAC


@pytest.mark.parametrize("settings", [{}, {"solver": "bisalfa", "pattern": "fock"}], ids=str)
def test_rows_move_to_even_out_the_work(comm, monkeypatch, settings):
    """Lone atoms cost next to nothing, and by count a rank would get only those."""
    water = distdm.read_structure(structure_file("water-60"))
    lone = np.outer(np.arange(90), [50, 0, 0]) + [100, 0, 0]
    fluoride, hydrogen = (np.full(90, number) for number in (9, 1))
    structure = distdm.Structure(
        np.concatenate((water.numbers, fluoride, hydrogen)),
        np.concatenate((water.positions, lone, lone + [0, 0.92, 0])),
    )
    settings = distdm.Settings(**settings)
    monkeypatch.setattr(balance, "_LEAST_FLOPS_PER_RANK", np.inf)
    by_count = distdm.run_scf(structure, settings, comm=comm)
    monkeypatch.setattr(balance, "_LEAST_FLOPS_PER_RANK", 0.0)
    by_work = distdm.run_scf(structure, settings, comm=comm)
    assert by_work.total_energy_ev == pytest.approx(by_count.total_energy_ev, abs=1e-3)
    assert by_work.iterations <= by_count.iterations + 1
    np.testing.assert_allclose(dense(by_work.density), dense(by_count.density), atol=1e-3)
    if comm.size > 1:
        assert by_work.flops_by_rank.max() < 0.8 * by_count.flops_by_rank.max()
