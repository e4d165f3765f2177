"""Inverse factors and generalized problems against LAPACK."""

import numpy as np
import pytest
from factors import banded
from fock import dense, lapack_density
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import eigh, sqrtm
from scipy.sparse import csr_matrix
from scipy.spatial.distance import cdist
from support import distribute, each_engine, gapped, random_layout, two_norm, with_levels

import distdm
from distdm.algebra import aij
from distdm.algebra.graph_order import graph_order
from distdm.density import SOLVERS
from distdm.factor import FACTORS, cholesky

each_factor = pytest.mark.parametrize("method", FACTORS)


def generalized(size, occupied, condition, seed=1):
    random = np.random.default_rng(seed)
    overlap, _ = with_levels(np.geomspace(3 / condition, 3, size), random)
    root = sqrtm(overlap).real
    matrix = root @ gapped(size, occupied, 0.1, random)[0] @ root
    levels, vectors = eigh(matrix, overlap)
    return matrix, overlap, levels, vectors[:, :occupied]


@each_factor
@settings(max_examples=5)
@given(
    seed=st.integers(0, 2**32),
    size=st.integers(1, 70),
    log_condition=st.floats(0, 3),
    tolerance=st.sampled_from([1e-2, 1e-5, 1e-9]),
    unit=st.sampled_from([1e-6, 1.0, 1e4]),
)
def test_factors_keep_their_tolerance(
    comm, monkeypatch, method, seed, size, log_condition, tolerance, unit
):
    monkeypatch.setattr(cholesky, "_BLOCK_ROWS", 20)
    random = np.random.default_rng(seed)
    overlap, _ = with_levels(unit * np.logspace(-log_condition, 0, size), random)
    given = distribute(overlap, random_layout(comm, size, random))
    z = dense(distdm.inverse_factor(given, method=method, tolerance=tolerance))
    assert two_norm(z.T @ overlap @ z - np.eye(size)) <= tolerance
    if method in ("ainv", "recursive-cholesky"):
        assert not np.tril(z, -1).any()
    if method in ("lowdin", "chebyshev"):
        assert two_norm(z @ sqrtm(overlap).real - np.eye(size)) < 100 * tolerance + 1e-7


@each_factor
@pytest.mark.parametrize(
    ("lowest", "cause"), [(0.0, "singular"), (-1e-7, "definite"), (-0.5, "definite")]
)
def test_a_bad_overlap_is_named(comm, method, lowest, cause):
    overlap, _ = with_levels(np.append(lowest, np.geomspace(1e-3, 2, 69)), np.random.default_rng(2))
    with pytest.raises(distdm.InputError, match=f"overlap.*{cause}"):
        distdm.solve_density(np.eye(70), 3, overlap=overlap, inverse_factor=method, comm=comm)


@each_engine
@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_takes_an_overlap(comm, engine, solver):
    matrix, overlap, levels, filled = generalized(60, 21, 100)
    layouts = [random_layout(comm, 60, np.random.default_rng(seed)) for seed in (1, 2)]
    result = distdm.solve_density(
        distribute(matrix, layouts[0]),
        21,
        overlap=distribute(overlap, layouts[1]),
        solver=solver,
        engine=engine,
        energy_weighted=True,
        frontier=2,
    )
    assert two_norm(dense(result.density) - filled @ filled.T) < 2e-4
    assert (
        two_norm(dense(result.energy_weighted_density) - (filled * levels[:21]) @ filled.T) < 2e-4
    )
    assert result.trace == pytest.approx(21, abs=1e-5)
    assert result.band_energy == pytest.approx(2 * levels[:21].sum(), rel=3e-7)
    assert result.frontier == pytest.approx(levels[19:23], abs=1e-6)
    orbitals = result.frontier_orbitals
    np.testing.assert_allclose(matrix @ orbitals, overlap @ orbitals * levels[19:23], atol=1e-4)


@settings(max_examples=8)
@given(seed=st.integers(0, 2**32), allowed=st.sampled_from([1e-2, 1e-4, 1e-6]))
def test_the_guarantee_covers_the_overlap(comm, seed, allowed):
    matrix, overlap, _, filled = generalized(50, 20, 100, seed)
    result = distdm.solve_density(matrix, 20, overlap=overlap, density_error=allowed, comm=comm)
    error, root = dense(result.density) - filled @ filled.T, sqrtm(overlap).real
    assert max(two_norm(error), two_norm(root @ error @ root)) <= result.density_error_bound
    assert result.density_error_bound <= allowed


@pytest.mark.parametrize("minimizer", ["diis", "cg", "cg-golden"])
@pytest.mark.parametrize("preconditioner", ["full", "overlap", "none"])
def test_ot_on_a_fixed_matrix(comm, preconditioner, minimizer):
    matrix, overlap, _, filled = generalized(30, 9, 5)
    options = {"ot_preconditioner": preconditioner, "ot_minimizer": minimizer, "frontier": 0}
    result = distdm.solve_density(matrix, 9, overlap=overlap, solver="ot", comm=comm, **options)
    assert two_norm(dense(result.density) - filled @ filled.T) < 1e-5


def test_results_of_a_shuffled_matrix_come_in_its_own_order(comm):
    order = np.random.default_rng(3).permutation(400)
    matrix = banded(400, 5)[order][:, order].toarray()
    result = distdm.solve_density(matrix, 200, comm=comm)
    assert two_norm(dense(result.density) - lapack_density(matrix, 200)) < 1e-5
    orbitals = result.frontier_orbitals
    np.testing.assert_allclose(matrix @ orbitals, orbitals * result.frontier, atol=1e-4)


@pytest.mark.parametrize("dimensions", [1, 3])
def test_the_graph_gives_an_order_as_good_as_coordinates_would(comm, dimensions):
    random = np.random.default_rng(4)
    side = round(125 ** (1 / dimensions))
    sites = np.repeat(np.indices((side,) * dimensions).reshape(dimensions, -1).T, 8, axis=0)
    matrix = np.exp(-4 * cdist(sites, sites)) * (cdist(sites, sites) < 1.5)
    order, layout = random.permutation(1000), random_layout(comm, 1000, random)
    shuffled = matrix[np.ix_(order, order)]
    back = np.argsort(graph_order(aij.rows_of(distribute(shuffled, layout)), layout))

    def tiles(array):
        return csr_matrix(array).tobsr((8, 8)).indices.size

    assert tiles(shuffled[np.ix_(back, back)]) <= 1.3 * tiles(matrix)
    assert graph_order(aij.rows_of(distribute(matrix, layout)), layout) is None
