"""One element's published parameters, and what follows from them."""

import tomllib
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib.resources import files
from itertools import permutations

import numpy as np

from distdm.hamiltonians.nddo.d_shell import Multipole, d_multipoles, slater_condon_integrals
from distdm.hamiltonians.nddo.harmonics import SP, SPD, Channel, X, moments
from distdm.structure.elements import SYMBOLS
from distdm.units import ANGSTROM_PER_BOHR, COULOMB_EV_ANGSTROM, EV_PER_HARTREE

# Principal quantum number, valence electrons, and the gaseous atom's experimental heat of
# formation in kcal/mol (the values that the methods were fitted with).
_ATOMS = {
    "H": (1, 1, 52.102),
    "C": (2, 4, 170.89),
    "N": (2, 5, 113.0),
    "O": (2, 6, 59.559),
    "F": (2, 7, 18.89),
    "Na": (3, 1, 25.65),
    "Mg": (3, 2, 35.0),
    "P": (3, 5, 75.57),
    "S": (3, 6, 66.4),
    "Cl": (3, 7, 28.99),
    "K": (4, 1, 21.42),
    "Ca": (4, 2, 42.6),
    "Zn": (4, 2, 31.17),
    "Br": (4, 7, 26.74),
    "I": (5, 7, 25.517),
}
_SMALLEST_HPP_EV = 0.1  # MOPAC's floor on (pp'|pp') where it fixes the quadrupole's damping
_SECANT_STEPS, _SECANT_OFFSET = 5, 0.04  # MOPAC's; see _fit_damping


@dataclass(frozen=True, eq=False)
class Element:
    """Orbitals are ordered as in `harmonics`. parameters.toml has the units."""

    number: int
    shell: int
    core: int
    heat_kcal_mol: float
    u: list[float]
    zeta: list[float]
    beta: list[float]
    repulsion: list[float]
    alpha: float | None = None  # PM6 has `pairs` instead
    gaussians: list[list[float]] = field(default_factory=list)
    internal_zeta: list[float] = field(default_factory=list)
    pairs: dict[str, list[float]] = field(default_factory=dict)

    @property
    def angular_momenta(self) -> list[int]:
        """Of each orbital."""
        return [l for l in range(len(self.u)) for _ in range(2 * l + 1)]

    @property
    def orbitals(self) -> int:
        return len(self.u) ** 2

    @cached_property
    def one_centre_integrals(self) -> np.ndarray:
        """(μν|λσ) in eV."""
        g = np.zeros((self.orbitals,) * 4)
        if self.orbitals == SPD:
            g = slater_condon_integrals(self.shell, self.internal_zeta)
        g[0, 0, 0, 0] = self.repulsion[0]
        if self.orbitals > 1:
            _, gsp, gpp, gp2, hsp = self.repulsion
            for i, j in permutations(range(SP), 2):
                with_s = 0 in (i, j)
                g[i, i, j, j] = gsp if with_s else gp2
                g[i, j, i, j] = g[i, j, j, i] = hsp if with_s else (gpp - gp2) / 2
            for p in range(1, SP):
                g[p, p, p, p] = gpp
        return g

    @cached_property
    def isolated_energy(self) -> float:
        """Of the free atom in its Hund's-rule ground state, eV."""
        up, down = np.zeros((2, self.orbitals))
        up[: np.clip(self.core - 1, 1, SP)] = 1
        down[: self.core - int(up.sum())] = 1
        coulomb = np.einsum("iijj->ij", self.one_centre_integrals)
        exchange = np.einsum("ijij->ij", self.one_centre_integrals)
        both = up + down
        two_electron = both @ coulomb @ both - up @ exchange @ up - down @ exchange @ down
        return float(both @ np.take(self.u, self.angular_momenta) + two_electron / 2)

    @cached_property
    def charge_separations(self) -> tuple[float, float]:
        """D₁ and D₂ in Å: the sizes of the point-charge dipole and quadrupole that have the
        moments of sp and pp (Dewar and Thiel, Theor. Chim. Acta 46, 89 (1977))."""
        if self.orbitals == 1:
            return 0.0, 0.0
        n, (s, p) = self.shell, self.zeta[:2]
        dipole = (2 * n + 1) * (4 * s * p) ** (n + 0.5) / (s + p) ** (2 * n + 2) / np.sqrt(3)
        quadrupole = np.sqrt((2 * n + 1) * (2 * n + 2) / 20) / p
        return dipole * ANGSTROM_PER_BOHR, quadrupole * ANGSTROM_PER_BOHR

    @cached_property
    def dampings(self) -> tuple[float, ...]:
        """ρ₀, ρ₁, ρ₂ in Å, such that each multipole repels itself with its one-centre integral."""
        monopole = COULOMB_EV_ANGSTROM / (2 * self.repulsion[0])
        if self.orbitals == 1:
            return (monopole,)
        _, _, gpp, gp2, hsp = (value / EV_PER_HARTREE for value in self.repulsion)
        hpp = max((gpp - gp2) / 2, _SMALLEST_HPP_EV / EV_PER_HARTREE)
        d1, d2 = (length / ANGSTROM_PER_BOHR for length in self.charge_separations)
        dipole = _fit_damping(hsp, {0.0: 0.5, 4 * d1**2: -0.5}, (hsp / d1**2) ** (1 / 3))
        square = {0.0: 0.25, 4 * d2**2: -0.5, 8 * d2**2: 0.25}
        return monopole, dipole, _fit_damping(hpp, square, (hpp / (3 * d2**4)) ** (1 / 5))

    @cached_property
    def multipoles(self) -> dict[Channel, Multipole]:
        """Spherical ones, for the integrals with d orbitals."""
        (d1, d2), charge = self.charge_separations, Multipole(0.0, self.dampings[0])
        found = {(0, 0, 0): charge, (1, 1, 0): charge}
        if self.orbitals > 1:
            found[0, 1, 1] = Multipole(d1, self.dampings[1])
            found[1, 1, 2] = Multipole(np.sqrt(2) * d2, self.dampings[2])
        if self.orbitals == SPD:
            found |= d_multipoles(self.shell, self.zeta, self.internal_zeta)
        return found

    @cached_property
    def dipole_integrals(self) -> np.ndarray:
        """By two orbitals and the axis, in Å."""
        integrals = np.zeros((SPD, SPD, 3))
        for channel, multipole in self.multipoles.items():
            integrals += multipole.size * moments()[channel][:, :, X:SP]
        return integrals[: self.orbitals, : self.orbitals]


def _fit_damping(integral: float, weights: dict[float, float], start: float) -> float:
    """ρ in Å such that Σ weight / √(distance² + 4ρ²) is `integral`, all in atomic units.

    The secant method on 1/(2ρ). Its few steps do not converge for every element, and the published
    parameters were fitted with what it leaves, so start and step count are part of the methods.
    """

    def excess(x: float) -> float:
        return sum(weight / (d2 + x**-2) ** 0.5 for d2, weight in weights.items()) - integral

    older, newer = start, start + _SECANT_OFFSET
    for _ in range(_SECANT_STEPS):
        if excess(newer) == excess(older):
            break
        older, newer = (
            newer,
            older - (newer - older) * excess(older) / (excess(newer) - excess(older)),
        )
    return ANGSTROM_PER_BOHR / (2 * newer)


@cache
def elements_of(method: str) -> dict[int, Element]:
    """By atomic number."""
    table = tomllib.loads(files(__package__).joinpath("parameters.toml").read_text("utf-8"))
    return {
        SYMBOLS.index(symbol): Element(SYMBOLS.index(symbol), *_ATOMS[symbol], **values)
        for symbol, values in table[method.partition("-")[0]].items()
    }
