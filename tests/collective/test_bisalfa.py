"""The projected gradient, its patterns, and the concurrent search for α."""

import time
from itertools import islice

import numpy as np
import pytest
from fock import dense, lapack_density, small_gap_chain
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import mmwrite
from scipy.sparse import csr_matrix
from scipy.spatial.distance import cdist
from support import (
    assert_matches,
    decaying,
    each_engine,
    gapped,
    gathered,
    on_engine,
    random_layout,
    reference,
    run_reference,
    structure_file,
    two_norm,
)

import distdm
from distdm.density import bisalfa
from distdm.density.projected_gradient import descend, gradient, objective


def random_start(comm, engine, seed, spread):
    """A symmetric matrix with eigenvalues within `spread` of ½, and a pattern."""
    random = np.random.default_rng(seed)
    size = int(random.integers(2, 50))
    layout, start = random_layout(comm, size, random), decaying(size, random) + np.eye(size)
    start = np.eye(size) / 2 + spread * start / two_norm(start)
    mask = (np.abs(decaying(size, random)) > 0.05) | np.eye(size, dtype=bool)
    return start, mask, lambda array: on_engine(engine, array.astype(float), layout)


def phi(array):
    return np.square(array @ array - array).sum() / 2


@each_engine
@given(seed=st.integers(0, 2**32))
def test_gradient_agrees_with_finite_differences(comm, engine, seed):
    start, mask, convert = random_start(comm, engine, seed, 0.5)
    p = start * mask
    defect, value = objective(convert(p), 0.0)
    slope = gathered(gradient(convert(p), defect, convert(mask), 0.0))
    direction, step = mask * decaying(len(p), np.random.default_rng(seed + 1)), 1e-6
    difference = (phi(p + step * direction) - phi(p - step * direction)) / (2 * step)
    assert value == pytest.approx(phi(p))
    assert np.vdot(slope, direction) == pytest.approx(difference, abs=1e-7)
    assert not slope[~mask].any()


@each_engine
@given(seed=st.integers(0, 2**32), spread=st.sampled_from([0.5, 2.0]))
def test_phi_falls_and_no_iterate_leaves_the_pattern(comm, engine, seed, spread):
    start, mask, convert = random_start(comm, engine, seed, spread)
    iterates = [gathered(i.p) for i in islice(descend(convert(start), convert(mask), 0.0), 6)]
    assert len(iterates) > 2
    assert (np.diff([phi(p) for p in iterates]) < 0).all()
    assert not any(p[~mask].any() for p in iterates)


def test_the_line_search_tames_a_start_that_mcweeny_would_blow_up(comm):
    same_size, _, convert = random_start(comm, "tiled", 1, 0.5)
    size = len(same_size)
    start = np.diag(np.resize([-1.0, 0.2, 2.0], size))
    *_, last = islice(descend(convert(start), convert(np.eye(size)), 0.0), 30)
    assert last.phi < 1e-12


@each_engine
def test_a_given_pattern_holds_the_density(comm, engine):
    matrix, occupied = small_gap_chain(200, 0.05)
    band = np.abs(np.subtract.outer(np.arange(200), np.arange(200))) <= 9
    result = distdm.solve_density(
        matrix, occupied, solver="bisalfa", engine=engine, pattern=np.triu(band), comm=comm
    )
    density = dense(result.density)
    assert not density[~band].any()
    assert two_norm(density - lapack_density(matrix.toarray(), occupied)) < 1e-4


@pytest.mark.parametrize("reach", [0, 1])
def test_too_small_a_pattern_is_named(comm, reach):
    array, _, _ = gapped(60, 25, 0.1, np.random.default_rng(2))
    band = np.abs(np.subtract.outer(np.arange(60), np.arange(60))) <= reach
    with pytest.raises(distdm.ConvergenceError, match="pattern is too small"):
        distdm.solve_density(array, 25, solver="bisalfa", pattern=band, comm=comm)


def test_no_gap_is_not_blamed_on_the_pattern(comm):
    with pytest.raises(distdm.ConvergenceError, match="no gap"):
        distdm.solve_density(np.diag([0, 1, 1, 2]), 2, solver="bisalfa", pattern="fock", comm=comm)


def test_a_known_alpha_takes_one_trial(comm):
    array, _, gap = gapped(40, 9, 0.01, np.random.default_rng(3))
    result = distdm.solve_density(array, 9, solver="bisalfa", pattern="fock", gap=gap, comm=comm)
    assert result.alpha_trials == 1


@each_engine
def test_groups_try_different_alphas_on_disjoint_communicators(comm, engine, monkeypatch):
    matrix, occupied = small_gap_chain(100, 1e-3)
    exact, minimize, trials, rounds = (
        lapack_density(matrix.toarray(), occupied),
        bisalfa._minimize,
        [],
        {},
    )

    def spy(problem, alpha, interrupted):
        layout = problem.fock.layout
        assert layout.size == 100
        trials.append((tuple(layout.comm.allgather(comm.rank)), alpha))
        return minimize(problem, alpha, interrupted)

    monkeypatch.setattr(bisalfa, "_minimize", spy)
    for groups in sorted({1, min(2, comm.size), min(4, comm.size), comm.size}):
        trials.clear()
        result = distdm.solve_density(
            matrix, occupied, solver="bisalfa", engine=engine, alpha_groups=groups, comm=comm
        )
        assert result.density.getComm().size == comm.size
        assert two_norm(dense(result.density) - exact) < 1e-3
        assert result.alpha_trials == groups * result.alpha_rounds == groups * len(trials)
        for round_of_trials in zip(*comm.allgather(trials), strict=True):
            members, alphas = zip(*set(round_of_trials), strict=True)
            assert len(set(alphas)) == len(members) == groups
            assert sorted(sum(members, ())) == list(range(comm.size))
        rounds[groups] = result.alpha_rounds
    assert rounds.get(4, 0) < rounds[1]


def test_groups_stop_once_one_has_won(comm, monkeypatch):
    array, exact, gap = gapped(30, 15, 0.2, np.random.default_rng(4))
    minimize = bisalfa._minimize

    def hopeless_unless_in_the_gap(problem, alpha, interrupted):
        if alpha != sum(gap) / 2:
            assert any(time.sleep(0.01) or interrupted() for _ in range(6000))
        return minimize(problem, alpha, interrupted)

    monkeypatch.setattr(bisalfa, "_minimize", hopeless_unless_in_the_gap)
    options = {"solver": "bisalfa", "pattern": np.ones((30, 30)), "alpha_groups": comm.size}
    result = distdm.solve_density(array, 15, gap=gap, comm=comm, **options)
    assert two_norm(dense(result.density) - exact) < 1e-5


@pytest.mark.parametrize("pattern", ["adaptive", "fock"])
def test_scf_in_groups_matches_mopac(comm, pattern):
    line, groups = reference("water-60"), min(2, comm.size)
    result = run_reference(line, comm, solver="bisalfa", pattern=pattern, alpha_groups=groups)
    assert_matches(result, line)


def test_scf_on_a_pattern_file_in_the_users_order(comm, shared_folder):
    structure = distdm.read_structure(structure_file("mixture"))
    places = np.repeat(structure.positions, np.where(structure.numbers == 1, 1, 4), axis=0)
    allowed = cdist(places, places) <= 8.5
    if comm.rank == 0:
        mmwrite(shared_folder / "pattern.mtx", csr_matrix(allowed), field="pattern")
    line = reference("mixture")
    from_file = run_reference(line, comm, solver="bisalfa", pattern=shared_folder / "pattern.mtx")
    by_distance = run_reference(line, comm, solver="bisalfa", pattern="fock", pattern_cutoff=8.5)
    assert not dense(from_file.density)[~allowed].any()
    assert from_file.total_energy_ev == pytest.approx(by_distance.total_energy_ev, abs=1e-5)


@pytest.mark.parametrize(
    ("cutoff", "cause"), [(0.5, "too small"), (5, "cannot be met: the pattern")]
)
def test_scf_on_too_small_a_pattern_says_so(comm, cutoff, cause):
    with pytest.raises(distdm.ConvergenceError, match=cause):
        run_reference(
            reference("water-60"), comm, solver="bisalfa", pattern="fock", pattern_cutoff=cutoff
        )
