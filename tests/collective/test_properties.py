"""Bond orders, the energy's partition, Mulliken's charges and spin, against MOPAC's."""

import numpy as np
import pytest
from support import assert_matches, reference, references, run_reference

from distdm.density import SOLVERS


@pytest.mark.parametrize(
    "line", [r for r in references() if "valences" in r], ids=lambda r: r["name"] + r["method"]
)
def test_properties(comm, line):
    result = run_reference(line, comm, bond_orders=True, energy_partition=True, mulliken=True)
    orders = dict(zip(map(tuple, result.bonds.tolist()), result.bond_orders, strict=True))
    for a, b, order in line["bond_orders"]:
        assert orders[a, b] == pytest.approx(order, abs=2e-3)
    assert result.valences == pytest.approx(line["valences"], abs=2e-3)
    if "mulliken_charges" in line:
        assert result.mulliken_charges == pytest.approx(line["mulliken_charges"], abs=1e-3)
    assert result.mulliken_charges.sum() == pytest.approx(0, abs=1e-3)
    assert result.atom_energies_ev.sum() == pytest.approx(line["one_centre_ev"], abs=0.01)
    assert result.pair_energies_ev.sum() == pytest.approx(line["two_centre_ev"], abs=0.01)


def test_partition_sums_to_the_total(comm):
    line = reference("water-60", "pm6-d3h4")
    result = run_reference(line, comm, energy_partition=True)
    parts = result.atom_energies_ev, result.pair_energies_ev, result.remainder_energies_ev
    assert sum(map(np.sum, parts)) == pytest.approx(result.total_energy_ev, abs=1e-8)
    shares = result.atom_energies_ev + result.remainder_energies_ev
    np.add.at(shares, result.pairs, result.pair_energies_ev[:, None] / 2)
    assert np.ptp(shares.reshape(-1, 3).sum(axis=1)) < 1  # all waters are much alike


@pytest.mark.parametrize("solver", [name for name in SOLVERS if name != "ot"])
def test_open_shell_with_every_solver(comm, solver):
    line = reference("methyl")
    result = run_reference(line, comm, solver=solver)
    assert_matches(result, line)
    assert result.s_squared == pytest.approx(line["s_squared"], abs=1e-3)
    assert result.spin_densities.sum() == pytest.approx(1, abs=1e-4)
    # Spin polarization: the measured coupling of methyl's hydrogens is −65 MHz.
    assert ((result.hyperfine_mhz[1:] > -150) & (result.hyperfine_mhz[1:] < -30)).all()
