"""Each term's gradient against finite differences of its energy."""

import numpy as np
import pytest
from fock import lapack_density
from support import assert_matches, gathered, on_engine, reference, run_reference, structure_file

import distdm
from distdm.algebra.tiled.matrix import TiledMatrix
from distdm.hamiltonians.corrections.dispersion import dispersion
from distdm.hamiltonians.corrections.hydrogen import hydrogen_bonds, hydrogen_repulsion
from distdm.hamiltonians.corrections.terms import Terms
from distdm.hamiltonians.electrons import count_spins
from distdm.hamiltonians.nddo import far_field
from distdm.hamiltonians.nddo.hamiltonian import Nddo
from distdm.hamiltonians.nddo.tables import CORE
from distdm.hamiltonians.solvent import charge_sum
from distdm.parallel import concatenate_all, summed, total

STEP_ANGSTROM = 1e-5


def assert_is_gradient(gradient, energy_at, positions, share=1e-5):
    direction = np.random.default_rng(1).normal(size=positions.shape)
    up, down = (energy_at(positions + side * STEP_ANGSTROM * direction) for side in (1, -1))
    size = np.linalg.norm(gradient)
    assert size > 1e-5
    assert np.vdot(gradient, direction) == pytest.approx(
        (up - down) / (2 * STEP_ANGSTROM), abs=share * size + 1e-7
    )


def model_and_density(comm, method, dielectric=None, spread=0.0):
    """`spread` moves the mixture's halves apart. It is shaken, since its round distances lie on
    the seams of the tables."""
    structure = distdm.read_structure(structure_file("mixture"))
    shake = np.random.default_rng(0).normal(0, 0.01, (33, 3))
    structure = structure.at(structure.positions + shake + spread * (np.arange(33) >= 19)[:, None])
    occupied = count_spins(structure, distdm.Settings(), 0, 1)[0]
    model = Nddo(structure, method, occupied, 4e-6, comm, dielectric)
    fock = gathered(model.first_fock(TiledMatrix, 0.0))
    density = comm.bcast(lapack_density(fock, occupied) if comm.rank == 0 else None)
    return model, on_engine("tiled", density, model.layout), structure.positions


@pytest.mark.parametrize("method", ["am1", "pm6"])
@pytest.mark.parametrize("term", ["cores", "resonance", "exchange", "coulomb"])
def test_near_field(comm, monkeypatch, method, term):
    model, density, positions = model_and_density(comm, method)
    tables, blocks = model._tables, model.net_blocks(density) * (term == "coulomb")
    kept = np.zeros_like(tables.coefficients)
    for kinds, first in np.ndenumerate(tables.first_repulsion):
        part = {"cores": CORE, "resonance": slice(CORE + 1, first)}.get(term, slice(first, None))
        kept[kinds][:, part] = tables.coefficients[kinds][:, part]
    monkeypatch.setattr(model, "_tables", tables._replace(coefficients=kept))
    density = density.affine(float(term != "coulomb"), 0.0)

    def energy_at(moved):
        near = model.at(moved)._near
        return total(comm, near.build(density, 0.0, 1.0, blocks, blocks[model._mine])[1].sum())

    gradient = concatenate_all(comm, model.at(positions)._near.pair_terms(density, blocks)[0])
    assert_is_gradient(gradient[np.argsort(model.atom_order)], energy_at, positions)


@pytest.mark.parametrize("method", ["am1", "pm6"])
@pytest.mark.parametrize("in_boxes", [False, True])
def test_far_field(comm, monkeypatch, method, in_boxes):
    monkeypatch.setattr(far_field, "_LEAST_ATOMS_FOR_BOXES", 0 if in_boxes else 10**9)
    model, density, _ = model_and_density(comm, method, spread=25.0 * in_boxes)
    blocks, mine = model.net_blocks(density), model._mine

    def field_at(moved):
        return far_field.FarField(model.elements, model.kinds, moved, mine, 4e-6, comm)

    def energy_at(moved):
        return total(comm, np.vdot(field_at(moved).potentials(blocks), blocks[mine]) / 2)

    gradient = concatenate_all(comm, field_at(model.positions).gradient(blocks))
    assert_is_gradient(gradient, energy_at, model.positions)


@pytest.mark.parametrize("in_boxes", [False, True])
def test_solvent(comm, monkeypatch, in_boxes):
    monkeypatch.setattr(charge_sum, "_LEAST_FOR_BOXES", 0 if in_boxes else 10**9)
    model, density, positions = model_and_density(comm, "rm1", 78.4, spread=5.0)
    blocks = model.net_blocks(density)[model._mine]

    def energy_at(moved):
        return total(comm, model.at(moved)._solvent.potentials(blocks, 0.0)[1].sum())

    gradient = concatenate_all(comm, model._solvent.gradient(blocks, 0.0))
    share = 1e-3 if in_boxes else 1e-5  # the boxes move along, and so does their error
    assert_is_gradient(gradient[np.argsort(model.atom_order)], energy_at, positions, share)


@pytest.mark.parametrize("add", [dispersion, hydrogen_bonds, hydrogen_repulsion])
def test_corrections(comm, add):
    """Shaken, so that valences are fractions; and with pairs where dispersion fades out."""
    one = distdm.read_structure(structure_file("salt-bridge"))
    numbers, positions = np.tile(one.numbers, 2), np.vstack((one.positions, one.positions + 8.7))
    positions = 1.06 * positions + np.random.default_rng(2).normal(0, 0.02, positions.shape)
    positions[[3, 15]] += 0.3 * (positions[[3, 15]] - positions[[0, 12]])
    bounds = np.linspace(0, len(numbers), comm.size + 1).astype(int)

    def terms_at(moved):
        add(terms := Terms(numbers, moved, range(*bounds[comm.rank : comm.rank + 2]), comm))
        return terms

    gradient = summed(comm, terms_at(positions).gradient)
    assert_is_gradient(gradient, lambda x: total(comm, terms_at(x).energies.sum()), positions)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("methyl", {"multiplicity": 2}),
        ("salt-bridge", {"method": "pm6-d3h4", "solvent": "water"}),
        ("ynamine", {"method": "pm6"}),
        ("cyanamide", {"temperature": 20_000, "solver": "diagonalize"}),
    ],
)
def test_whole_scf(comm, name, settings):
    structure, step = distdm.read_structure(structure_file(name)), 1e-3
    settings = distdm.Settings(gradient=True, accuracy="tight", **settings)
    direction = np.random.default_rng(3).normal(size=structure.positions.shape)
    direction /= np.linalg.norm(direction)
    here, up, down = (
        distdm.run_scf(structure.at(structure.positions + x * direction), settings, comm=comm)
        for x in (0, step, -step)
    )
    high, low = (r.free_energy_ev or r.total_energy_ev for r in (up, down))
    gradient = here.gradient_kcal_mol_angstrom
    assert np.vdot(gradient, direction) == pytest.approx(
        23.06055 * (high - low) / (2 * step), abs=0.03
    )
    assert np.abs(gradient.sum(axis=0)).max() < 1e-4


@pytest.mark.parametrize(
    ("name", "method"), [("mixture", "pm3"), ("mixture", "pm6-d3h4"), ("oxygen", "rm1")]
)
def test_against_mopacs(comm, name, method):
    line = reference(name, method)
    assert_matches(run_reference(line, comm, gradient=True), line)
