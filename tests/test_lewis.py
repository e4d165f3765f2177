"""Lewis structures against textbook charges, and the matching against brute force."""

import logging
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from molecules import from_z_matrix
from mpi4py import MPI
from support import SHARED, gathered, needs_shared, reference, run_reference, structure_file

import distdm
from distdm.algebra.tiled.matrix import TiledMatrix
from distdm.hamiltonians.electrons import count_spins
from distdm.hamiltonians.nddo.guess import lewis_guess
from distdm.hamiltonians.nddo.hamiltonian import Nddo
from distdm.structure.lewis import lewis_structure
from distdm.structure.matching import Matching

AMINO = "H {0} 1.01 0 120 {1} 0; H {0} 1.01 0 120 {1} 180"
MOLECULES = {
    "nitric acid": (0, "N; O 0 1.21; O 0 1.2 1 130; O 0 1.41 1 115 2 180; H 3 0.96 0 102 1 0"),
    "nitrite": (-1, "N; O 0 1.24; O 0 1.24 1 115"),
    "azide": (-1, "N; N 0 1.18; N 0 1.18 1 179"),
    "ozone": (0, "O; O 0 1.28; O 0 1.28 1 117"),
    "carbon monoxide": (0, "C; O 0 1.13"),
    "carbon dioxide": (0, "C; O 0 1.16; O 0 1.16 1 179"),
    "cyanide": (-1, "C; N 0 1.17"),
    "sulfate": (-2, "S; O 0 1.49; O 0 1.49 1 109; O 0 1.49 1 109 2 120; O 0 1.49 1 109 2 240"),
    "enolate": (-1, "C; O 0 1.28; C 0 1.38 1 130; H 0 1.1 1 117 2 180; " + AMINO.format(2, 1)),
    "guanidinium": (
        1,
        "C; N 0 1.33; N 0 1.33 1 120; N 0 1.33 1 120 2 180; "
        + "; ".join(AMINO.format(n, n % 3 + 1) for n in (1, 2, 3)),
    ),
}


@pytest.mark.parametrize("name", MOLECULES)
def test_charge_and_guess(name):
    charge, text = MOLECULES[name]
    structure = from_z_matrix(name, text, None)
    lewis = lewis_structure(structure)
    assert lewis.charge == charge
    model = Nddo(
        structure,
        "rm1",
        count_spins(structure, distdm.Settings(), charge, 1)[0],
        1e-5,
        MPI.COMM_SELF,
    )
    guess = lewis_guess(model, lewis, TiledMatrix)
    projector = gathered(guess.projector)
    assert np.trace(projector) == pytest.approx(model.occupied) == guess.density.trace()
    assert name == "carbon monoxide" or np.allclose(projector @ projector, projector)


def test_a_radical_has_none():
    assert (
        lewis_structure(from_z_matrix("", "C; H 0 1.08; H 0 1.08 1 120; H 0 1.08 1 120 2 180", 0))
        is None
    )


@needs_shared
@pytest.mark.parametrize(
    ("name", "charge"),
    {
        "trpcage.pdb": 1,
        "villin.pdb": 2,
        "crambin.xyz": -1,
        "lysozyme.pdb": 8,
        "dna-2hkb.xyz": -22,
        "dhfr-solvated.pdb": -11,
        "c60.xyz": 0,
    }.items(),
)
def test_large_molecules(name, charge):
    assert lewis_structure(distdm.read_structure(SHARED / "structures" / name)).charge == charge


def test_the_lewis_charge_is_the_default_and_a_given_one_wins(caplog):
    formate = distdm.read_structure(structure_file("formate"))
    with caplog.at_level(logging.INFO, "distdm"):
        charges = [distdm.run_scf(formate, distdm.Settings(charge=q)).charge for q in (None, 1)]
    assert charges == [-1, 1]
    assert (
        "taking -1" in caplog.text and "given as +1, but the Lewis structure has -1" in caplog.text
    )


def test_the_lewis_guess_starts_nearer():
    runs = [run_reference(reference("water-60"), guess=guess) for guess in ("lewis", "diagonal")]
    assert runs[0].history[0].residual_ev < runs[1].history[0].residual_ev / 4
    assert runs[0].iterations < runs[1].iterations


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), min_size=8, max_size=24))
def test_matchings_are_maximum(pairs):
    edges, matching = [(a, b) for a, b in pairs if a != b], Matching()
    for edge in edges:
        matching.connect(*edge, take=True)
    for vertex in range(12):
        if vertex not in matching.mate:
            matching.augment(vertex, lambda _: True)

    @cache
    def most(n, used):
        if n == len(edges):
            return 0
        return max(
            most(n + 1, used), used.isdisjoint(edges[n]) and 1 + most(n + 1, used | set(edges[n]))
        )

    assert len(matching.mate) == 2 * most(0, frozenset())
    assert all(
        matching.mate[b] == a and {a, b} in map(set, edges) for a, b in matching.mate.items()
    )
