"""The multipole method against the direct sum."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support import assert_matches, random_layout, reference, run_reference

from distdm.hamiltonians.box_tree import BoxTree
from distdm.hamiltonians.nddo import far_field
from distdm.hamiltonians.nddo.parameters import elements_of


def my_atoms(comm, count, random):
    layout = random_layout(comm, count, random)
    return range(layout.first, layout.end)


@pytest.mark.parametrize("power", [1, 3])
@pytest.mark.parametrize("extent", [(3, 3, 3), (50, 40, 30), (3000, 10, 10)])
def test_neighbourhoods_and_the_distant_field_count_each_pair_once(comm, extent, power):
    random = np.random.default_rng(1)
    positions, charges = random.random((300, 3)) * extent, random.normal(size=300)
    mine = my_atoms(comm, 300, random)
    tree = BoxTree(positions, mine, 5.0, comm)
    kernel = (cdist(positions, positions) + np.diag(np.full(300, np.inf))) ** -power
    field = tree.distant_field(charges[mine.start : mine.stop, None, None], power, 7)[:, 0, 0]
    for targets, nearby in tree.neighbourhoods():
        field[targets - mine.start] += kernel[np.ix_(targets, nearby)] @ charges[nearby]
    assert field == pytest.approx((kernel @ charges)[mine.start : mine.stop], abs=2e-5)


@pytest.mark.parametrize(("error", "allowed"), [(9e-6, 1e-3), (9e-7, 3e-4), (9e-8, 1e-4)])
def test_potentials_of_a_large_cloud_of_atoms(comm, monkeypatch, error, allowed):
    random = np.random.default_rng(2)
    elements = [elements_of("rm1")[number] for number in (1, 8, 16)]
    positions, kinds = random.random((1500, 3)) * (120, 50, 50), random.integers(3, size=1500)
    blocks = random.normal(0, 0.1, (1500, 4, 4))
    blocks = blocks + blocks.swapaxes(1, 2) + np.diag([-4.5, 1.5, 1.5, 1.5])
    blocks[kinds == 0] = np.diag([-0.2, 0, 0, 0])
    job = (elements, kinds, positions, my_atoms(comm, 1500, random), error, comm)
    direct = far_field.FarField(*job).potentials(blocks)
    monkeypatch.setattr(far_field, "_LEAST_ATOMS_FOR_BOXES", 0)
    np.testing.assert_allclose(far_field.FarField(*job).potentials(blocks), direct, atol=allowed)


def test_scf_of_a_long_molecule_in_boxes_matches_mopac(comm, monkeypatch):
    monkeypatch.setattr(far_field, "_LEAST_ATOMS_FOR_BOXES", 0)
    assert_matches(run_reference(reference("polyene-30"), comm), reference("polyene-30"))
