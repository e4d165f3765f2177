"""⟨S²⟩, spin densities and isotropic hyperfine couplings of an unrestricted determinant."""

from typing import Any

import numpy as np

from distdm.algebra.matrix import Matrix
from distdm.hamiltonians.choice import Model
from distdm.hamiltonians.nddo.hamiltonian import Nddo
from distdm.parallel import concatenate_all
from distdm.structure.elements import SYMBOLS

# Of one electron in the valence s orbital, MHz, for the commonest magnetic isotope (Morton and
# Preston, J. Magn. Reson. 30, 577 (1978)).
_FERMI_CONTACT_MHZ = {
    "H": 1420.0, "C": 3777.0, "N": 1811.0, "O": -5263.0, "F": 52870.0, "Na": 927.1, "Mg": -485.9,
    "P": 13306.0, "S": 3463.0, "Cl": 5723.0, "K": 228.6, "Ca": -640.7, "Zn": 2087.0, "Br": 32070.0,
    "I": 41600.0,
}  # fmt: skip


def spin_properties(model: Model, spin: Matrix, unpaired: int) -> dict[str, Any]:
    """`spin` is (Dα − Dβ) / 2. For projectors, Nβ − Tr Dα Dβ is (‖Dα − Dβ‖² − unpaired) / 2."""
    populations = concatenate_all(model.layout.comm, 2 * spin.local_diagonal())
    first, back = model.first_orbital[:-1], np.argsort(model.atom_order)
    report = {
        "s_squared": unpaired**2 / 4 + 2 * spin.inner(spin),
        "spin_densities": np.add.reduceat(populations, first)[back],
    }
    if isinstance(model, Nddo):
        contact = np.array([_FERMI_CONTACT_MHZ[SYMBOLS[e.number]] for e in model.elements])
        report["hyperfine_mhz"] = (contact[model.kinds] * populations[first] / unpaired)[back]
    return report
