"""The screening model against Born's and Onsager's formulas."""

import numpy as np
import pytest
from support import assert_matches, reference, references, run_reference

import distdm
from distdm.hamiltonians.nddo.parameters import elements_of
from distdm.hamiltonians.solvent import charge_sum
from distdm.hamiltonians.solvent.screening import Screening
from distdm.parallel import total

COULOMB_EV_ANGSTROM = 14.399645


@pytest.mark.parametrize(
    ("number", "charge", "radius", "dielectric"),
    [(17, -1, 2.05, 78.4), (20, 2, 2.54, 4), (9, -1, 1.72, 20)],
)
def test_a_single_ion_has_borns_energy(comm, number, charge, radius, dielectric):
    ion = distdm.Structure([number], [[0.0, 0.0, 0.0]], charge)
    dry, wet = (
        distdm.run_scf(ion, distdm.Settings(method="pm6", solvent=s), comm=comm).total_energy_ev
        for s in ("none", dielectric)
    )
    scaling = (dielectric - 1) / (dielectric + 0.5)
    assert wet - dry == pytest.approx(
        -scaling * COULOMB_EV_ANGSTROM * charge**2 / (2 * radius), rel=2e-3
    )


def test_a_dipole_in_a_sphere_has_onsagers_energy(comm):
    zinc, mine = elements_of("pm6")[30], range(comm.rank > 0, 1)
    blocks = np.zeros((len(mine), 4, 4))
    blocks[:, 0, 2] = blocks[:, 2, 0] = 0.5
    solvent = Screening([zinc], np.zeros(1, int), np.zeros((1, 3)), mine, 1e9, 0.0, comm)
    exact = -COULOMB_EV_ANGSTROM * zinc.charge_separations[0] ** 2 / (2 * 1.63**3)
    assert total(comm, solvent.potentials(blocks, 0.0)[1].sum()) == pytest.approx(exact, rel=0.01)


def test_against_mopacs_salt_bridge(comm):
    [line] = (r for r in references() if r["name"] == "salt-bridge" and "solvent" in r)
    assert_matches(run_reference(line, comm), line)


def test_boxes_agree_with_the_direct_sum(comm, monkeypatch):
    heats = []
    for least in (0, 10**9):
        monkeypatch.setattr(charge_sum, "_LEAST_FOR_BOXES", least)
        heats.append(
            run_reference(reference("polyene-30"), comm, solvent="water").heat_of_formation_kcal_mol
        )
    assert heats[0] == pytest.approx(heats[1], abs=1e-3)
    assert heats[0] != heats[1]
