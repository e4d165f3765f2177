"""Minimizers, purifiers, forms and temperatures, against LAPACK and MOPAC."""

import logging

import numpy as np
import pytest
from fock import dense
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.special import entr, expit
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
    two_norm,
    with_levels,
)

import distdm
from distdm.density import MINIMIZERS
from distdm.density.problem import Problem
from distdm.density.solve import solve
from distdm.spectrum.bounds import Bounds
from distdm.spectrum.lanczos import Gap
from distdm.units import EV_PER_KELVIN

PURIFIERS = ("generalized", "mcweeny", "steepest-descent", "newton-schulz")
VARIANTS = [
    *({"solver": name} for name in MINIMIZERS),
    {"solver": "cg-dms", "cg_diis": True},
    {"solver": "cg-dms", "cg_formula": "fletcher-reeves"},
]


def turned_problem(comm, angle, **options):
    """The last density is the exact one, turned by about that angle."""
    random = np.random.default_rng(1)
    array, exact, gap = gapped(50, 20, 0.4, random)
    generator = decaying(50, random, symmetric=False)
    turn = expm(angle * (generator - generator.T) / two_norm(generator - generator.T))
    layout = random_layout(comm, 50, random)
    fock, previous = (on_engine("tiled", a, layout) for a in (array, turn @ exact @ turn.T))
    settings = distdm.Settings(**options)
    problem = Problem(
        fock,
        20,
        1e-7,
        Bounds(-1.05, 1.05),
        Gap(*gap),
        previous,
        settings=settings,
        previous_is_near=True,
    )
    return problem, array, exact


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_minimizers_converge_by_themselves(comm, caplog, options):
    problem, _, exact = turned_problem(comm, 0.1, full_convergence=True, **options)
    with caplog.at_level(logging.INFO, "distdm"):
        solution = solve(problem, None)
    assert two_norm(gathered(solution.density) - exact) < 3e-6
    assert not caplog.text and solution.leftover is None


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_four_steps_make_progress_and_report_what_is_left(comm, options):
    problem, array, exact = turned_problem(comm, 0.1, **options)
    solution = solve(problem, None)
    density = gathered(solution.density)
    assert 1e-5 < two_norm(density - exact) < 0.03
    np.testing.assert_allclose(
        gathered(solution.leftover), array @ density - density @ array, atol=1e-6
    )


@pytest.mark.parametrize("solver", ["cg-dms", "lnv", "qn-dms"])
def test_a_runaway_falls_back_to_purification(comm, caplog, solver):
    problem, _, exact = turned_problem(comm, 3.0, solver=solver, full_convergence=True)
    with caplog.at_level(logging.INFO, "distdm"):
        solution = solve(problem, None)
    assert "purifying instead" in caplog.text
    assert two_norm(gathered(solution.density) - exact) < 3e-6


@pytest.mark.parametrize(
    "options",
    [
        *({"solver": s, "purifier": p} for s in ("pdm", "CEM", "cg-dms") for p in PURIFIERS),
        {"solver": "chebyshev", "chebyshev_order": 120},
        *({"solver": s, "bounds": "gershgorin"} for s in ("sp2", "trs4", "sign")),
        *({"solver": s, "threshold": 0} for s in ("trs4", "lnv", "exponential", "chebyshev")),
    ],
    ids=str,
)
@pytest.mark.parametrize("occupied", [2, 25])
def test_options_lead_to_lapacks_density(comm, options, occupied):
    array, exact, _ = gapped(50, occupied, 0.2, np.random.default_rng(2))
    result = distdm.solve_density(array, occupied, comm=comm, frontier=0, **options)
    assert two_norm(dense(result.density) - exact) < (1e-10 if "threshold" in options else 1e-5)


@pytest.mark.parametrize(
    ("solver", "pattern"),
    [("sp2", "adaptive"), ("canonical", "enhanced"), ("cg-dms", "adaptive"), ("trs4", "fock")],
)
def test_fixed_forms_in_the_scf(comm, solver, pattern):
    result = run_reference(
        reference("mixture"),
        comm,
        solver=solver,
        pattern=pattern,
        pattern_cutoff=11 if pattern == "fock" else None,
    )
    assert_matches(result, reference("mixture"))
    assert result.pattern_error_estimate < 0.01


@each_engine
@pytest.mark.parametrize("kelvin", [100, 3000, 50000])
@pytest.mark.parametrize("gap", [0.0, 5.0])
def test_fermi_occupations(comm, engine, kelvin, gap):
    random = np.random.default_rng(3)
    levels = np.sort(np.append(random.uniform(-30, 10, 37), [-9.0] * 3))
    occupied = int((levels < -9).sum()) + 1
    levels[occupied:] += gap
    array, vectors = with_levels(levels, random)
    kt = EV_PER_KELVIN * kelvin
    filling = expit(
        (brentq(lambda mu: expit((mu - levels) / kt).sum() - occupied, -50, 50) - levels) / kt
    )
    fock = on_engine(engine, array, random_layout(comm, 40, random))
    settings = distdm.Settings(temperature=kelvin)
    solution = solve(Problem(fock, occupied, 1e-6, Bounds(-31, 16), settings=settings), None)
    assert not solution.failure
    assert two_norm(gathered(solution.density) - (vectors * filling) @ vectors.T) < 2e-5
    assert solution.thermal.entropy == pytest.approx(
        kt * (entr(filling) + entr(1 - filling)).sum(), abs=2e-5
    )


def test_the_free_energy_falls_with_the_entropy_and_resumes(comm, shared_folder):
    """S = −∂A/∂T, on singlet oxygen, which has two electrons for two equal levels."""
    oxygen = distdm.Structure([8, 8], [[0, 0, 0], [0, 0, 1.2]])
    job = {"temperature": 12000, "accuracy": "tight", "checkpoint": shared_folder / "state.h5"}
    with pytest.raises(distdm.ConvergenceError):
        distdm.run_scf(oxygen, distdm.Settings(max_iterations=3, **job), comm=comm)
    result = distdm.run_scf(oxygen, distdm.Settings(**job), comm=comm)
    cooler, exact, warmer = (
        distdm.run_scf(oxygen, distdm.Settings(temperature=t, solver="diagonalize"), comm=comm)
        for t in (11900, 12000, 12100)
    )
    assert result.resumed_from_iteration == 3
    assert result.free_energy_ev == pytest.approx(exact.free_energy_ev, abs=1e-5)
    entropy = (result.total_energy_ev - result.free_energy_ev) / 12000
    assert (cooler.free_energy_ev - warmer.free_energy_ev) / 200 == pytest.approx(entropy, rel=2e-3)


@pytest.mark.parametrize("kelvin", [10, 300])
def test_a_temperature_changes_nothing_across_a_wide_gap(comm, kelvin):
    line = reference("cyanamide")
    assert_matches(run_reference(line, comm, temperature=kelvin), line)
