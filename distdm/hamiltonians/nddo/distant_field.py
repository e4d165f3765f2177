"""The far field of atoms in boxes that do not touch, as sums of r⁻¹, r⁻³ and r⁻⁵.

At such distances charges, dipoles and quadrupoles interact by plain 1/r. The damping and the size
of the multipoles still matter where one partner is a net charge, as the next terms of `far_field`'s
series. Their factors depend on both elements, so each element's charges get a channel of their own.
Components are those of `far_field`: q, t, m and T.
"""

from collections.abc import Sequence

import numpy as np

from distdm.hamiltonians.box_tree import BoxTree
from distdm.hamiltonians.nddo.repulsion import Site
from distdm.units import COULOMB_EV_ANGSTROM

_CORRECTION_ORDERS = {3: 2, 5: 3}  # by power: nodes fewer than r⁻¹ needs, the terms being small
_Q, _T, _M, _DIAGONAL, _MIXED = 0, 1, slice(2, 5), slice(5, 8), slice(8, 11)


class DistantField:
    def __init__(
        self,
        tree: BoxTree,
        elements: Sequence[Site],
        kinds: np.ndarray,
        series: np.ndarray,
        order: int,
    ) -> None:
        """`kinds` are this rank's atoms'. `series` holds the terms in r⁻² of a charge's energy with
        q, t, m·n and n·T n, by the kinds of the charge and of its partner."""
        self._tree, self._kinds, self._order = tree, kinds, order
        self._dipole, quadrupole = np.array([e.charge_separations for e in elements])[kinds].T
        self._quadrupole = quadrupole**2
        # By atom, the charge's kind, and term. Two charges meet in both channels: hence the halves.
        q, t, mn, tnn = series[:, kinds].transpose(2, 1, 0, 3)
        self._cubic_q, self._cubic_m = q[..., 1] / 2, -mn[..., 1] / 3  # ∇ r⁻³ = −3 n / r⁴
        self._quintic_q, self._quintic_t = q[..., 2] / 2, t[..., 1] + tnn[..., 1] / 3

    def potentials(self, multipoles: np.ndarray, along: int | None = None) -> np.ndarray:
        """Collective. The derivatives of the energy by this rank's atoms' multipoles; or how they
        change as each atom alone moves `along` an axis."""
        potential = self._coulomb(multipoles, along)
        q, t, m = multipoles[:, _Q, None], multipoles[:, _T, None], multipoles[:, None, _M]

        partners = np.dstack((self._cubic_q * q, self._cubic_m[..., None] * m))
        on_charge, from_charges = self._with_charges(q, partners, 3, along)
        potential[:, _Q] += on_charge + (self._cubic_q * from_charges[..., 0]).sum(axis=1)
        potential[:, _M] += (self._cubic_m[..., None] * from_charges[..., 1:]).sum(axis=1)

        partners = (self._quintic_q * q + self._quintic_t * t)[..., None]
        on_charge, from_charges = self._with_charges(q, partners, 5, along)
        potential[:, _Q] += on_charge + (self._quintic_q * from_charges[..., 0]).sum(axis=1)
        potential[:, _T] += (self._quintic_t * from_charges[..., 0]).sum(axis=1)
        return potential

    def _coulomb(self, multipoles: np.ndarray, along: int | None) -> np.ndarray:
        # T's trace has no field, but its interpolation would; so it is taken out on both sides.
        dipole, quadrupole = self._dipole[:, None], self._quadrupole[:, None]
        diagonal, mixed = _traceless(multipoles[:, _DIAGONAL]), 2 * multipoles[:, _MIXED]
        sources = (
            multipoles[:, _Q],
            dipole * multipoles[:, _M],
            quadrupole * np.hstack((diagonal, mixed)),
        )
        field = self._tree.distant_field(np.column_stack(sources)[:, None], 1, self._order, along)[
            :, 0
        ]
        potential = np.zeros_like(multipoles)
        potential[:, _Q], potential[:, _M] = field[:, 0], dipole * field[:, 1:4]
        potential[:, _DIAGONAL] = quadrupole * _traceless(field[:, 4:7])
        potential[:, _MIXED] = quadrupole * field[:, 7:]
        return COULOMB_EV_ANGSTROM * potential

    def _with_charges(
        self, q: np.ndarray, partners: np.ndarray, power: int, along: int | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The partners' field on each atom's charge, and each element's charges' field."""
        atoms, kinds = np.arange(len(q)), partners.shape[1]
        charges = np.zeros_like(partners)
        charges[atoms, self._kinds, 0] = q[:, 0]
        order = self._order - _CORRECTION_ORDERS[power]
        field = self._tree.distant_field(np.hstack((partners, charges)), power, order, along)
        return field[atoms, self._kinds, 0], field[:, kinds:]


def _traceless(diagonal: np.ndarray) -> np.ndarray:
    return diagonal - diagonal.mean(axis=1, keepdims=True)
