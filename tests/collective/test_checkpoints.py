"""Stopping, resuming and guessing, on one communicator and across its parts."""

import logging
import resource

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from support import assert_matches, reference, run_reference, structure_file

import distdm
from distdm.density import SOLVERS
from distdm.hamiltonians.nddo import hamiltonian
from distdm.scf import MIXERS

LINE = reference("mixture")
STRUCTURE = distdm.read_structure(structure_file("mixture"))


@pytest.fixture
def path(shared_folder):
    return shared_folder / "checkpoint.h5"


def stop_after(iterations, comm, **settings):
    rows = []
    with pytest.raises(distdm.Stopped):
        distdm.run_scf(
            STRUCTURE,
            distdm.Settings(**settings),
            comm=comm,
            on_iteration=rows.append,
            should_stop=lambda: comm.rank == comm.size - 1 and rows[-1].number >= iterations,
        )


def on_root(comm, action):
    if comm.rank == 0:
        action()
    comm.Barrier()


@pytest.mark.parametrize("mixer", MIXERS)
def test_stopping_after_every_iteration_changes_nothing(comm, path, mixer):
    unbroken = run_reference(LINE, comm, mixer=mixer)
    for stops in range(unbroken.iterations + 1):
        try:
            resumed = run_reference(LINE, comm, mixer=mixer, checkpoint=path, time_limit=0)
            break
        except distdm.Stopped as stopped:
            assert f"holds iteration {stops + 1}" in str(stopped)
    assert resumed.resumed_from_iteration == stops == resumed.iterations - 1
    for ours, theirs in zip(resumed.history, unbroken.history, strict=False):
        assert ours.total_energy_ev == pytest.approx(theirs.total_energy_ev, abs=2e-3)
    assert resumed.total_energy_ev == pytest.approx(unbroken.total_energy_ev, abs=2e-5)


@pytest.mark.parametrize(
    "settings",
    [{"solver": name} for name in SOLVERS]
    + [{"engine": "petsc"}, {"accuracy": "tight"}, {"mixer": "damping"}],
    ids=str,
)
def test_resumes_on_other_ranks_with_other_settings(comm, path, settings):
    on_root(comm, lambda: stop_after(4, MPI.COMM_SELF, checkpoint=path, checkpoint_every=3))
    resumed = run_reference(LINE, comm, restart=path, **settings)
    assert resumed.resumed_from_iteration == 4
    assert_matches(resumed, LINE)


def test_resumes_under_another_internal_order(comm, path, monkeypatch):
    unbroken = run_reference(LINE, comm)
    stop_after(5, comm, checkpoint=path, engine="petsc")
    monkeypatch.setattr(hamiltonian, "locality_order", lambda s, _: np.arange(len(s))[::-1])
    resumed = run_reference(LINE, comm, checkpoint=path)
    assert resumed.iterations <= unbroken.iterations + 1
    assert_matches(resumed, LINE)


def test_a_run_out_of_iterations_can_be_given_more(comm, path):
    for _ in range(2):
        with pytest.raises(distdm.ConvergenceError, match="not converged in 3"):
            run_reference(LINE, comm, checkpoint=path, max_iterations=3)
    assert run_reference(LINE, comm, checkpoint=path).resumed_from_iteration == 3


@pytest.mark.parametrize(
    ("structure", "settings", "cause"),
    [
        (distdm.read_structure(structure_file("cyanamide")), {}, "another molecule"),
        (distdm.Structure(STRUCTURE.numbers, STRUCTURE.positions * 1.001), {}, "another geometry"),
        (STRUCTURE, {"charge": 2}, "charge 0, not 2"),
        (STRUCTURE, {"method": "pm3"}, "method rm1, not pm3"),
    ],
)
def test_another_jobs_checkpoint_is_refused_and_untouched(comm, path, structure, settings, cause):
    stop_after(1, comm, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(distdm.InputError, match=cause):
        distdm.run_scf(structure, distdm.Settings(checkpoint=path, **settings), comm=comm)
    assert path.read_bytes() == before


def test_a_newer_format_is_refused(comm, path):
    def make_newer():
        with h5py.File(path, "r+") as file:
            file.attrs["format_version"] = 2

    stop_after(1, comm, checkpoint=path)
    on_root(comm, make_newer)
    with pytest.raises(distdm.InputError, match="format version 2"):
        run_reference(LINE, comm, checkpoint=path)


def test_damage_anywhere_is_refused_or_harmless(comm, path):
    stop_after(3, comm, checkpoint=path)
    whole, random, refused = path.read_bytes(), np.random.default_rng(1), 0
    options = {"checkpoint": path, "max_iterations": 4, "frontier": 0}
    energies = set()
    for place in (None, *random.integers(len(whole), size=20)):
        data = bytearray(whole)
        if place is not None:
            data[place] ^= 0x10
        comm.Barrier()
        on_root(comm, lambda data=data: path.write_bytes(data))
        with pytest.raises(distdm.DistdmError) as failure:
            run_reference(LINE, comm, **options)
        if isinstance(failure.value, distdm.InputError):
            assert "damaged" in str(failure.value)
            assert path.read_bytes() == data
            refused += 1
        else:
            energies.add(failure.value.result.total_energy_ev)
    assert len(energies) == 1
    assert refused >= 10


def test_a_full_disk_leaves_the_earlier_checkpoint_whole(comm, path, caplog):
    stop_after(1, comm, checkpoint=path)
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, limits[1]))
    try:
        with caplog.at_level(logging.WARNING, "distdm"):
            result = run_reference(LINE, comm, checkpoint=path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert_matches(result, LINE)
    assert "The checkpoint of iteration 1 is still whole" in caplog.text
    assert [(p.name, p.read_bytes()) for p in path.parent.iterdir()] == [(path.name, before)]


def test_a_guess_from_a_nearby_geometry_saves_iterations(comm, path):
    run_reference(LINE, comm, checkpoint=path)
    nudges = np.random.default_rng(2).normal(0, 0.002, STRUCTURE.positions.shape)
    moved = distdm.Structure(STRUCTURE.numbers, STRUCTURE.positions + nudges)
    cold, warm = (
        distdm.run_scf(moved, distdm.Settings(guess=g), comm=comm) for g in ("diagonal", path)
    )
    assert warm.iterations <= cold.iterations - 3
    assert warm.total_energy_ev == pytest.approx(cold.total_energy_ev, abs=2e-5)
