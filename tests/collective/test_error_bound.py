"""Truncation by norms, and the guarantee on the density's error."""

import numpy as np
import pytest
from error_bound import ALLOWED_ERRORS, error_and_bound, seeded_matrix
from fock import dense, first_fock, lapack_density
from hypothesis import given
from hypothesis import strategies as st
from support import (
    assert_matches,
    decaying,
    each_engine,
    gathered,
    on_engine,
    random_layout,
    reference,
    run_reference,
    structure_file,
    two_norm,
)

import distdm
from distdm.density import SOLVERS
from distdm.spectrum.truncation import truncate_within

NORMS = ("frobenius", "mixed", "euclidean")


@each_engine
@pytest.mark.parametrize("allowed", [1e-1, 1e-4])
def test_truncation_removes_as_much_as_the_norm_allows(comm, engine, allowed):
    random = np.random.default_rng(1)
    array = decaying(400, random)
    matrix, kept = on_engine(engine, array, random_layout(comm, 400, random)), []
    for norm in NORMS:
        truncated, removed = truncate_within(matrix, allowed, norm)
        lost = np.linalg.norm(gathered(truncated) - array, "fro" if norm == "frobenius" else 2)
        assert lost <= removed * (1 + 1e-12) <= allowed
        assert lost > allowed / 4
        kept.append(truncated.nonzeros())
    assert kept[0] > kept[1] >= kept[2]


@each_engine
@given(seed=st.integers(0, 2**32), exponent=st.floats(-8, 0))
def test_skipped_products_are_counted(comm, engine, seed, exponent):
    random = np.random.default_rng(seed)
    array = np.abs(decaying(150, random))  # so that nothing cancels
    matrix = on_engine(engine, array, random_layout(comm, 150, random))
    square, skipped = matrix.quadratic_within(-2.0, 1.0, 0.0, 10**exponent)
    assert two_norm(gathered(square) - array + 2 * array @ array) - 1e-12 <= skipped <= 10**exponent


@pytest.mark.parametrize("seed", range(14))
def test_the_bound_holds_on_seeded_matrices(comm, seed):
    array, occupied = seeded_matrix(seed)
    allowed = ALLOWED_ERRORS[seed % len(ALLOWED_ERRORS)]
    options = {"engine": "petsc" if seed % 5 == 0 else "tiled", "comm": comm}
    exact = lapack_density(array, occupied)
    error, bound = error_and_bound(array, occupied, exact, allowed, **options)
    assert error <= bound <= allowed


@pytest.mark.parametrize(
    "options",
    [{"error_norm": norm} for norm in NORMS]
    + [{"solver": solver} for solver in SOLVERS if solver != "sp2"]
    + [{"gap": (-30.0, -29.0)}, {"gap": (-20.0, 3.0)}],
    ids=str,
)
def test_the_bound_holds_on_a_fock_matrix_even_with_a_wrong_gap(comm, options):
    fock, model = first_fock(distdm.read_structure(structure_file("water-60")))
    array = dense(fock)
    exact = lapack_density(array, model.occupied)
    error, bound = error_and_bound(array, model.occupied, exact, 1e-3, comm=comm, **options)
    assert error <= bound <= 1e-3


def test_a_bound_below_rounding_is_refused(comm):
    array, occupied = seeded_matrix(0)
    with pytest.raises(distdm.ConvergenceError, match="cannot be met") as failure:
        distdm.solve_density(array, occupied, density_error=1e-16, comm=comm)
    assert failure.value.result.density_error_bound is None


def test_no_gap_gets_no_bound(comm):
    with pytest.raises(distdm.ConvergenceError, match="no gap"):
        distdm.solve_density(np.diag([0, 1, 1, 2]), 2, density_error=1e-3, comm=comm)


@pytest.mark.parametrize("allowed", [1e-2, 1e-7])
def test_scf_with_a_guarantee(comm, allowed):
    result = run_reference(reference("mixture"), comm, density_error=allowed)
    assert_matches(result, reference("mixture"))
    assert 0 < result.density_error_bound <= allowed


def test_bisalfas_estimate_of_the_patterns_error(comm):
    fock, model = first_fock(distdm.read_structure(structure_file("water-60")))
    array, n = dense(fock), model.occupied
    pattern = np.abs(lapack_density(array, n)) > 1e-4
    result = distdm.solve_density(array, n, solver="bisalfa", pattern=pattern, comm=comm)
    error = two_norm(dense(result.density) - lapack_density(array, n))
    assert error <= result.pattern_error_estimate < 30 * error
