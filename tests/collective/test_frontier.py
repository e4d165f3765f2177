"""Spectral bounds and the levels at the gap, against LAPACK."""

import numpy as np
import pytest
from fock import dense
from hypothesis import given
from hypothesis import strategies as st
from support import (
    assert_matches,
    each_engine,
    gapped,
    on_engine,
    random_layout,
    reference,
    run_reference,
    with_levels,
)

import distdm
from distdm.density import SOLVERS, sp2
from distdm.density.frontier import PURIFIED, find_frontier
from distdm.density.problem import Problem
from distdm.spectrum.bounds import gershgorin, lanczos_bounds
from distdm.spectrum.transformations import TRANSFORMATIONS


@given(seed=st.integers(0, 2**32), size=st.integers(1, 200))
def test_bounds_hold_the_spectrum(comm, seed, size):
    random = np.random.default_rng(seed)
    levels = random.normal(size=size)
    matrix = on_engine("tiled", with_levels(levels, random)[0], random_layout(comm, size, random))
    tight, certain = lanczos_bounds(matrix), gershgorin(matrix)
    for low, high in (tight, certain):
        assert low - 1e-12 <= levels.min() <= levels.max() <= high + 1e-12
    assert tight.width <= 1.1 * np.ptp(levels)


@each_engine
@pytest.mark.parametrize("method", [p + name for p in ("", PURIFIED) for name in TRANSFORMATIONS])
def test_every_transformation_finds_the_same_levels(comm, engine, method):
    random = np.random.default_rng(1)
    levels = np.append(np.linspace(-1, -0.2, 45), np.linspace(0.2, 1, 35))
    fock = on_engine(engine, with_levels(levels, random)[0], random_layout(comm, 80, random))
    problem = Problem(fock, 45, 1e-7, lanczos_bounds(fock))
    below, above, _ = find_frontier(problem, sp2.solve(problem).density, None, (method,))
    assert [*below.levels, *above.levels] == pytest.approx([-0.2, 0.2], abs=1e-8)


@pytest.mark.parametrize("size", [30, 150])
@pytest.mark.parametrize(("count", "occupied", "virtual"), [(1, 5, 3), (5, 5, 6), (6, 6, 6)])
def test_degenerate_levels_are_complete(comm, size, count, occupied, virtual):
    bulk = np.linspace(0.4, 1, (size - 12) // 2)
    levels = np.concatenate((-bulk[::-1], [-0.3], [-0.1] * 5, [0.1] * 3, [0.2] * 3, bulk))
    array, _ = with_levels(levels, np.random.default_rng(2))
    result = distdm.solve_density(array, size // 2, frontier=count, comm=comm)
    vectors, n = result.frontier_orbitals, size // 2
    assert result.frontier_occupied == occupied
    assert result.frontier == pytest.approx(levels[n - occupied : n + virtual], abs=1e-8)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(occupied + virtual), atol=1e-6)
    residuals = np.linalg.norm(array @ vectors - vectors * result.frontier, axis=0)
    assert result.frontier_residuals == pytest.approx(residuals, abs=1e-12)


@given(seed=st.integers(0, 2**32), log_gap=st.floats(-3, 0), count=st.sampled_from([None, 1, 3]))
def test_any_spectrum(comm, seed, log_gap, count):
    random = np.random.default_rng(seed)
    occupied = int(random.integers(3, 88))
    array, _, gap = gapped(90, occupied, 10**log_gap, random)
    result = distdm.solve_density(array, occupied, frontier=count, comm=comm)
    first, end = occupied - (count or 1), occupied + (count or 1)
    assert (result.homo, result.lumo) == pytest.approx(gap, abs=1e-6)
    assert result.frontier == pytest.approx(np.linalg.eigvalsh(array)[first:end], abs=1e-6)


@pytest.mark.parametrize("size", [4, 70])
def test_a_side_with_no_levels(comm, size):
    array, _ = with_levels(np.arange(size, dtype=float), np.random.default_rng(3))
    empty, full = (distdm.solve_density(array, n, comm=comm) for n in (0, size))
    assert (empty.homo, empty.lumo) == (None, pytest.approx(0, abs=1e-5))
    assert (full.homo, full.lumo) == (pytest.approx(size - 1, abs=1e-5), None)


@pytest.mark.parametrize("solver", SOLVERS)
def test_scf_reports_unshifted_levels_whatever_the_solver(comm, solver):
    shift = 0 if solver == "ot" else 4
    result = run_reference(reference("mixture"), comm, solver=solver, level_shift=shift, frontier=2)
    assert result.homo_ev is not None
    assert_matches(result, reference("mixture"))
    orbitals = result.frontier_orbitals
    occupations = np.diag(orbitals.T @ dense(result.density) @ orbitals)
    assert occupations == pytest.approx([1, 1, 0, 0], abs=1e-3)


def test_frontier_0_asks_for_none(comm):
    assert run_reference(reference("formate"), comm, frontier=0).homo_ev is None


def test_the_default_finds_the_edges_of_two_flat_bands(comm):
    random = np.random.default_rng(4)
    levels = np.concatenate((random.uniform(-1, -0.99, 150), random.uniform(0.9, 1, 50)))
    fock = on_engine("tiled", with_levels(levels, random)[0], random_layout(comm, 200, random))
    problem = Problem(fock, 150, 1e-7, lanczos_bounds(fock))
    below, above, _ = find_frontier(problem, sp2.solve(problem).density, None)
    assert [*below.levels, *above.levels] == pytest.approx(np.sort(levels)[149:151], abs=1e-6)
