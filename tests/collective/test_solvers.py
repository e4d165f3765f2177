"""Every solver against LAPACK."""

import numpy as np
import pytest
from fock import dense
from hypothesis import given, settings
from hypothesis import strategies as st
from petsc4py import PETSc
from scipy.sparse import coo_matrix
from support import distribute, each_engine, gapped, random_layout, two_norm, with_levels

import distdm
from distdm.density import SOLVERS

each_solver = pytest.mark.parametrize("solver", SOLVERS)


@each_engine
@each_solver
def test_every_solver_gives_lapacks_density(comm, engine, solver):
    random = np.random.default_rng(1)
    array, exact, _ = gapped(90, 33, 0.1, random)
    layout = random_layout(comm, 90, random)
    result = distdm.solve_density(distribute(array, layout), 33, solver=solver, engine=engine)
    assert result.converged
    assert result.density.getOwnershipRange() == (layout.first, layout.end)
    assert two_norm(dense(result.density) - exact) < 1e-5
    assert result.trace == pytest.approx(33, abs=1e-5)
    assert result.band_energy == pytest.approx(2 * np.vdot(exact, array), rel=1e-7)


@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**32),
    size=st.integers(2, 80),
    filling=st.floats(0, 1),
    log_gap=st.floats(-3, 0),
    hint=st.sampled_from(["none", "right", "wrong"]),
    threshold=st.sampled_from([0.0, 1e-9, 1e-6]),
    unit=st.sampled_from([1e-20, 1.0, 1e3]),
)
def test_sp2_on_any_spectrum_with_any_hint(
    comm, seed, size, filling, log_gap, hint, threshold, unit
):
    random = np.random.default_rng(seed)
    occupied = 1 + round(filling * (size - 2))
    array, exact, gap = gapped(size, occupied, 10**log_gap, random)
    gap = {"none": None, "right": np.array(gap), "wrong": np.sort(random.uniform(-1, 1, 2))}[hint]
    result = distdm.solve_density(
        unit * array,
        occupied,
        threshold=threshold,
        gap=None if gap is None else unit * gap,
        comm=comm,
    )
    assert two_norm(dense(result.density) - exact) < (10 * threshold + 1e-13) / 10**log_gap


def test_a_known_gap_saves_a_third_of_the_products(comm):
    array, _, gap = gapped(100, 50, 0.02, np.random.default_rng(2))
    plain, folded = (distdm.solve_density(array, 50, gap=hint, comm=comm) for hint in (None, gap))
    assert folded.iterations < 2 / 3 * plain.iterations


@each_solver
@pytest.mark.parametrize(("copies", "filled"), [(2, 1), (20, 1), (20, 19), (40, 20)])
def test_no_gap_is_never_called_converged(comm, solver, copies, filled):
    random = np.random.default_rng(copies)
    others = np.linspace(0.3, 1, (40 - copies) // 2)
    array, _ = with_levels(np.concatenate((-others, np.zeros(copies), others)), random)
    with pytest.raises(distdm.ConvergenceError, match="no gap") as failure:
        distdm.solve_density(array, others.size + filled, solver=solver, comm=comm)
    assert not failure.value.result.converged


@each_solver
@pytest.mark.parametrize("occupied", [0, 1, 3])
def test_a_tiny_diagonal_matrix(comm, solver, occupied):
    result = distdm.solve_density(
        coo_matrix(np.diag([0, 1, 2])), occupied, solver=solver, comm=comm
    )
    np.testing.assert_allclose(dense(result.density), np.diag(np.arange(3) < occupied), atol=1e-6)


@pytest.mark.parametrize("kind", ["aij", "baij", "sbaij", "dense"])
def test_other_petsc_formats(comm, kind):
    array, exact, _ = gapped(20, 7, 0.2, np.random.default_rng(3))
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes(array.shape)
    matrix.setType(kind)
    matrix.setUp()
    for row in range(*matrix.getOwnershipRange()):
        first = row if kind == "sbaij" else 0
        matrix.setValues(row, range(first, 20), array[row, first:])
    with pytest.raises(distdm.InputError, match="not assembled"):
        distdm.solve_density(matrix, 7)
    matrix.assemble()
    assert two_norm(dense(distdm.solve_density(matrix, 7).density) - exact) < 1e-5


@pytest.mark.parametrize(
    ("matrix", "occupied", "cause"),
    [
        (np.triu(np.ones((4, 4))), 1, "not symmetric"),
        (np.ones((3, 4)), 1, "square"),
        (np.diag([1, 2, np.nan]), 1, "not finite"),
        (np.diag([1, 2, 3j]), 1, "complex"),
        (np.diag([1, 2, 3]), 4, "not electrons"),
        (np.diag([1, 2, 3]), 1.5, "whole number"),
        ("H.mtx", 1, "must be a PETSc.Mat"),
    ],
)
def test_bad_matrices_are_refused_on_every_rank(comm, matrix, occupied, cause):
    with pytest.raises(distdm.InputError, match=cause):
        distdm.solve_density(matrix, occupied, comm=comm)


def test_diagonalize_refuses_what_it_cannot_hold(comm):
    levels = np.arange(40_000)
    with pytest.raises(distdm.InputError, match="Use --solver sp2"):
        distdm.solve_density(
            coo_matrix((levels, (levels, levels))), 5, solver="diagonalize", comm=comm
        )
