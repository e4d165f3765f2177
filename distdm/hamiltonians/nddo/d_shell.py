"""What an element with d orbitals needs beyond its sp parameters.

Thiel and Voityuk, J. Phys. Chem. 100, 616 (1996). One-centre integrals with a d orbital are those
of Slater orbitals with "internal" exponents, which are parameters of their own.
"""

from itertools import product
from math import factorial, sqrt
from typing import NamedTuple

import numpy as np

from distdm.hamiltonians.nddo.harmonics import SPD, Channel, L, angular_integrals
from distdm.units import ANGSTROM_PER_BOHR, EV_PER_HARTREE

_DAMPINGS_BOHR = np.geomspace(0.1, 5.0, 20_000)  # MOPAC's bracket


class Multipole(NamedTuple):
    size: float  # Å: of its point charges from the nucleus
    damping: float  # Å


def radial_norm(shell: int, zeta: float) -> float:
    return sqrt((2 * zeta) ** (2 * shell + 1) / factorial(2 * shell))


def slater_condon_integrals(shell: int, zetas: list[float]) -> np.ndarray:
    """Every (μν|λσ), in eV."""
    g = np.zeros((SPD,) * 4)
    for k in range(2 * max(L) + 1):
        radial = [_slater(k, shell, [zetas[l] for l in ls]) for ls in product(range(3), repeat=4)]
        g += np.reshape(radial, (3,) * 4)[np.ix_(L, L, L, L)] * angular_integrals(k)
    return EV_PER_HARTREE * g


def d_multipoles(shell: int, zetas: list[float], internal: list[float]) -> dict[Channel, Multipole]:
    """Each has the moment of its orbitals' product, and repels itself as that does."""

    def moment(la: int, lb: int, l: int) -> float:
        norms = radial_norm(shell, zetas[la]) * radial_norm(shell, zetas[lb])
        return norms * factorial(2 * shell + l) / (zetas[la] + zetas[lb]) ** (2 * shell + l + 1)

    def repulsion(la: int, lb: int, l: int) -> float:
        return _slater(l, shell, [internal[la], internal[lb]] * 2)

    # Sizes in bohr; and the share of Slater's integral with which the unit product repels itself.
    channels = {
        (0, 2, 2): (sqrt(4 * moment(0, 2, 2) / sqrt(60)), 1 / 5),
        (1, 2, 1): (2 * moment(1, 2, 1) / sqrt(20), 4 / 15),
        (2, 2, 2): (sqrt(4 * moment(2, 2, 2) / 14), 3 / 49),
    }
    found = {(2, 2, 0): (0.0, 1 / (2 * repulsion(2, 2, 0)))}
    for channel, (size, share) in channels.items():
        own, near, far = (1 / np.hypot(_DAMPINGS_BOHR, x * size) for x in (0, sqrt(0.5), 1))
        energies = (own - far) / 4 if channel[2] == 1 else (own - 2 * near + far) / 8
        found[channel] = size, np.interp(-share * repulsion(*channel), -energies, _DAMPINGS_BOHR)
    return {key: Multipole(*(ANGSTROM_PER_BOHR * x for x in both)) for key, both in found.items()}


def _slater(k: int, shell: int, zetas: list[float]) -> float:
    """Rᵏ between the products of the first two orbitals and of the last two, in hartree."""
    power, total = 2 * shell, 0.0
    for outer, inner in ((sum(zetas[:2]), sum(zetas[2:])), (sum(zetas[2:]), sum(zetas[:2]))):
        total += factorial(power - k - 1) * sum(
            factorial(power + k + n)
            / (factorial(n) * outer ** (power - k - n) * (outer + inner) ** (power + k + n + 1))
            for n in range(power - k)
        )
    return total * float(np.prod([radial_norm(shell, zeta) for zeta in zetas]))
