"""The NDDO model against MOPAC, finite differences and its own symmetries."""

import numpy as np
import pytest
from accuracy import GRADIENT
from fock import lapack_density
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI
from scipy.spatial.transform import Rotation
from support import (
    SHARED,
    assert_matches,
    gathered,
    needs_shared,
    on_engine,
    references,
    run_reference,
    structure_file,
)

import distdm
from distdm.algebra.tiled.matrix import TiledMatrix
from distdm.hamiltonians.electrons import count_spins
from distdm.hamiltonians.nddo.hamiltonian import Nddo


def label(line):
    return f"{line['name']}-{line['method']}-{line.get('solvent', 'gas')}"


@pytest.mark.parametrize("line", references(), ids=label)
def test_matches_mopac(line):
    assert_matches(run_reference(line, accuracy="tight", gradient=True), line)


@needs_shared
@pytest.mark.parametrize("line", [r for r in references(SHARED) if "basis" not in r], ids=label)
def test_matches_the_shared_references(line):
    assert_matches(run_reference(line, gradient=GRADIENT in line), line)


def model_and_density(error):
    structure = distdm.read_structure(structure_file("mixture"))
    model = Nddo(
        structure, "pm3", count_spins(structure, distdm.Settings(), 0, 1)[0], error, MPI.COMM_SELF
    )
    fock = gathered(model.build_fock(model.diagonal_guess(TiledMatrix), 0.0).fock)
    return model, lapack_density(fock, model.occupied)


def test_fock_matrix_is_the_derivative_of_the_energy():
    model, density = model_and_density(1e-9)
    direction = np.random.default_rng(1).normal(size=density.shape)
    direction += direction.T
    step = 1e-3
    up, here, down = (
        model.build_fock(on_engine("tiled", density + side * step * direction, model.layout), 0.0)
        for side in (1, 0, -1)
    )
    fock = gathered(here.fock)
    np.testing.assert_allclose(fock, fock.T, atol=1e-9)
    assert (up.energy - down.energy) / (2 * step) == pytest.approx(
        2 * np.vdot(fock, direction), abs=1e-3
    )


def test_far_field_agrees_with_the_full_integrals():
    (exact, density), (approximate, _) = model_and_density(0.0), model_and_density(4e-6)
    size = np.linalg.norm(np.ptp(exact.basis.positions, axis=0))
    assert approximate._far.handover.max() < size / 2 < size < exact._far.handover.min()
    full, far = (
        m.build_fock(on_engine("tiled", density, m.layout), 0.0) for m in (exact, approximate)
    )
    assert np.abs(gathered(full.fock).diagonal() - gathered(far.fock).diagonal()).max() < 2e-6
    assert far.energy == pytest.approx(full.energy, abs=2e-5)


def test_distant_ions_repel_by_coulombs_law():
    ion = distdm.read_structure(structure_file("ammonium"))
    positions = np.concatenate((ion.positions, ion.positions + [0, 0, 2000]))
    pair = distdm.Structure(np.tile(ion.numbers, 2), positions)
    one, two = (distdm.run_scf(s, distdm.Settings(charge=q)) for s, q in ((ion, 1), (pair, 2)))
    assert two.total_energy_ev - 2 * one.total_energy_ev == pytest.approx(14.3996 / 2000, abs=2e-5)


@given(seed=st.integers(0, 2**32))
def test_energy_ignores_rigid_motion_and_the_dipole_turns_along(seed):
    random = np.random.default_rng(seed)
    given = distdm.read_structure(structure_file("phosphoryl"))
    turn = Rotation.from_quat(random.normal(size=4))
    moved = distdm.Structure(given.numbers, turn.apply(given.positions) + random.normal(0, 100, 3))
    before, after = (distdm.run_scf(s, distdm.Settings(accuracy="tight")) for s in (given, moved))
    assert after.total_energy_ev == pytest.approx(before.total_energy_ev, abs=1e-6)
    assert after.dipole_debye == pytest.approx(turn.apply(before.dipole_debye), abs=1e-3)
