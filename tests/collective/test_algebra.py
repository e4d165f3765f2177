"""Both engines against NumPy, on any row layout."""

import numpy as np
import pytest
from fock import dense
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_matrix
from support import decaying, distribute, each_engine, gathered, on_engine, random_layout, two_norm

from distdm.algebra import aij
from distdm.algebra.buffers import reusing_buffers
from distdm.algebra.layout import RowLayout
from distdm.threads import using_threads

cases = given(seed=st.integers(0, 2**32), size=st.integers(1, 150))


def close(expected):
    return pytest.approx(expected, abs=1e-10, rel=1e-12)


@each_engine
@cases
def test_exact_operations(comm, engine, seed, size):
    random = np.random.default_rng(seed)
    layout = random_layout(comm, size, random)
    s, g = decaying(size, random), decaying(size, random, symmetric=False)
    x, y, one = on_engine(engine, s, layout), on_engine(engine, g, layout), np.eye(size)
    for result, expected in (
        (x.quadratic(-2.0, 0.5, 3.0, 0.0), -2 * s @ s + 0.5 * s + 3 * one),
        (y.product(x, 0.0), g @ s),
        (x.product(y, 0.0, a=2.0, b=-3.0), 2 * s @ g - 3 * s),
        (x.add(2.0, y, -3.0), 2 * s - 3 * g),
        (y.affine(2.0, -1.0), 2 * g - one),
        (y.transpose(), g.T),
    ):
        np.testing.assert_allclose(gathered(result), expected, atol=1e-12)
    mine, vector = slice(layout.first, layout.end), random.normal(size=size)
    assert y.apply(vector[mine]) == close((g @ vector)[mine])
    assert y.local_row_sums() == close(np.abs(g).sum(axis=1)[mine])
    assert y.trace() == close(np.trace(g))
    assert x.inner(y) == close(np.vdot(s, g))
    assert y.norm() == close(np.linalg.norm(g))
    assert np.count_nonzero(g) <= y.nonzeros() <= size**2


@each_engine
@cases
def test_distance_bounds_the_two_norm(comm, engine, seed, size):
    random = np.random.default_rng(seed)
    layout = random_layout(comm, size, random)
    a, b = decaying(size, random), decaying(size, random)
    x, y = on_engine(engine, a, layout).truncate(0.1), on_engine(engine, b, layout)
    for norms in (x.distance(y), y.distance(x), x.add(1.0, y, -1.0).norms()):
        assert norms.frobenius == pytest.approx(np.linalg.norm(gathered(x) - b), rel=1e-6)
        assert two_norm(gathered(x) - b) <= norms.spectral_bound * (1 + 1e-6)


@each_engine
@cases
def test_products_restricted_to_a_pattern(comm, engine, seed, size):
    random = np.random.default_rng(seed)
    layout = random_layout(comm, size, random)
    s, g = decaying(size, random), decaying(size, random, symmetric=False)
    mask = np.abs(decaying(size, random)) > 0.01
    x, y, pattern = (on_engine(engine, a, layout) for a in (s, g, mask.astype(float)))
    np.testing.assert_allclose(gathered(y.product(x, 0.0, pattern)), mask * (g @ s), atol=1e-12)
    cube = x.product(x.quadratic(1.0, 0.0, 0.0, 0.0), 0.0, pattern, symmetric=True)
    np.testing.assert_allclose(gathered(cube), mask * (s @ s @ s), atol=1e-11)
    assert np.array_equal(gathered(y.restrict(pattern)), mask * g)
    assert np.array_equal(gathered(y.support()), g != 0)
    expected = mask * (s @ s - s + np.eye(size))
    np.testing.assert_allclose(gathered(x.quadratic(1, -1, 1, 0.0, pattern)), expected, atol=1e-12)


@each_engine
@pytest.mark.parametrize("threshold", [1e-8, 1e-5, 1e-2])
def test_truncation_is_bounded_and_accounted_for(comm, engine, threshold):
    random = np.random.default_rng(3)
    s = decaying(200, random) / 4
    x = on_engine(engine, s, random_layout(comm, len(s), random))
    truncated, square = x.truncate(threshold), x.quadratic(1.0, 0.0, 0.0, threshold)
    lost = np.linalg.norm(gathered(truncated) - s)
    assert truncated.dropped() == pytest.approx(lost, abs=0.2 * threshold)
    assert square.nonzeros() < x.quadratic(1.0, 0.0, 0.0, 0.0).nonzeros()
    assert np.abs(gathered(square) - s @ s).max() < threshold
    np.testing.assert_allclose(gathered(square), gathered(square).T, atol=1e-15)


@each_engine
def test_screening_leaves_the_trace_of_a_square_alone(comm, engine):
    random = np.random.default_rng(4)
    s = np.eye(160) + 1e-2 * decaying(160, random) + 1e-3
    square = on_engine(engine, s, random_layout(comm, 160, random)).quadratic(1.0, 0.0, 0.0, 0.05)
    assert square.trace() == pytest.approx(np.vdot(s, s), abs=1e-4)


@each_engine
def test_a_product_that_fills_the_matrix(comm, engine):
    arrow = np.eye(400)
    arrow[0], arrow[:, 0] = 1.0, 1.0
    x = on_engine(engine, arrow, random_layout(comm, 400, np.random.default_rng(5)))
    assert np.array_equal(gathered(x.product(x, 0.0)), arrow @ arrow)


@cases
def test_renumbering(comm, seed, size):
    random = np.random.default_rng(seed)
    array, numbers = decaying(size, random, symmetric=False), random.permutation(size)
    source, target = (random_layout(comm, size, random) for _ in range(2))
    moved = aij.assemble(
        target, aij.renumber(aij.rows_of(distribute(array, source)), source, numbers, target)
    )
    assert moved.getType() == ("mpiaij" if comm.size > 1 else "seqaij")
    assert moved.getOwnershipRange() == (target.first, target.end)
    assert np.array_equal(dense(moved)[np.ix_(numbers, numbers)], array)


@each_engine
@cases
def test_runs_of_rows_bands_and_moves(comm, engine, seed, size):
    random = np.random.default_rng(seed)
    layout, array = random_layout(comm, size, random), decaying(size, random, symmetric=False)
    x = on_engine(engine, array, layout)
    mine = array[layout.first : layout.end]
    run = range(*np.sort(random.random(2) * (layout.local_size + 1)).astype(int))
    start, column, value = x.rows(0.0, run)
    assert np.array_equal(csr_matrix((value, column, start), (len(run), size)).toarray(), mine[run])
    padded = np.pad(mine[:, layout.first : layout.end], ((0, 0), (8, 8)))
    band = np.reshape([row[i : i + 17] for i, row in enumerate(padded)], (-1, 17))
    assert np.array_equal(x.local_band(8), band)
    assert np.array_equal(gathered(x.moved_to(random_layout(comm, size, random))), array)


@each_engine
def test_flops_are_counted_by_row(comm, engine):
    x = on_engine(engine, np.ones((64 * comm.size,) * 2), RowLayout.even(comm, 64 * comm.size))
    x.product(x, 0.0)
    assert np.array_equal(x.layout.flops, np.full(64, 2 * x.layout.size**2))


def test_threads_and_reused_buffers_change_no_bit(comm):
    random = np.random.default_rng(6)
    array, layout = decaying(2500, random), random_layout(comm, 2500, random)

    def work():
        x = on_engine("tiled", array, layout)
        squares = [x.quadratic(1.0, n, 0.0, 0.0) for n in range(3)]
        y = squares[0].add(1.0, x.product(squares[2], 0.0), 2.0)
        return y.rows().value, y.apply(squares[1].local_row_sums())

    plain = work()
    with using_threads(3), reusing_buffers():
        for expected, values in zip(plain * 2, (*work(), *work()), strict=True):
            assert np.array_equal(values, expected)
