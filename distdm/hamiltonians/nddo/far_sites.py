"""The far field knows sp atoms only. An atom with d orbitals is therefore three sites at one place:
its s and p orbitals; the charge, dipole and quadrupole of its dd and pd products; and the
quadrupole of its sd products. Each has a 4 × 4 block with just those moments."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from distdm.hamiltonians.nddo.d_shell import Multipole
from distdm.hamiltonians.nddo.harmonics import SP, SPD, Channel, moments
from distdm.hamiltonians.nddo.parameters import Element
from distdm.hamiltonians.nddo.repulsion import Site

_SP_CHANNELS = ((0, 0, 0), (1, 1, 0), (0, 1, 1), (1, 1, 2))
_D_CHARGE, _PD_DIPOLE, _DD_QUADRUPOLE, _SD_QUADRUPOLE = (2, 2, 0), (1, 2, 1), (2, 2, 2), (0, 2, 2)
_CARRIED = ((_D_CHARGE, _PD_DIPOLE, _DD_QUADRUPOLE), (_SD_QUADRUPOLE,))  # by each further site


@dataclass(frozen=True, eq=False)
class _Part:
    multipoles: dict[Channel, Multipole]
    charge_separations: tuple[float, float]
    orbitals: int = SP


class Sites:
    """In the order of their atoms."""

    def __init__(self, elements: Sequence[Element], kinds: np.ndarray, mine: range) -> None:
        self.of_elements = [_sites_of(element) for element in elements]
        counts = np.array([len(sites) for sites in self.of_elements])
        self.atoms = np.repeat(np.arange(len(kinds)), counts[kinds])
        self._first = np.append(0, np.cumsum(counts[kinds]))
        self._places = np.arange(self.atoms.size) - self._first[self.atoms]  # within the atom
        self.kinds = (np.cumsum(counts) - counts)[kinds[self.atoms]] + self._places
        self.mine = range(self._first[mine.start], self._first[mine.stop])

    def blocks(self, of_atoms: np.ndarray) -> np.ndarray:
        """Of all sites."""
        if of_atoms.shape[1] < SPD:
            return of_atoms
        blocks = of_atoms[:, :SP, :SP][self.atoms]
        for place, mapping in enumerate(_mappings(), 1):
            chosen = self._places == place
            blocks[chosen] = np.tensordot(of_atoms[self.atoms[chosen]], mapping)
        return blocks

    def potentials(self, of_sites: np.ndarray, orbitals: int) -> np.ndarray:
        """The transpose of `blocks`, for this rank's atoms."""
        if orbitals < SPD:
            return of_sites
        places = self._places[self.mine]
        of_atoms = np.pad(of_sites[places == 0], ((0, 0), (0, SPD - SP), (0, SPD - SP)))
        for place, mapping in enumerate(_mappings(), 1):
            chosen = places == place
            atoms = np.cumsum(places == 0)[chosen] - 1
            of_atoms[atoms] += np.tensordot(of_sites[chosen], mapping, ((1, 2), (2, 3)))
        return of_atoms

    def summed(self, of_sites: np.ndarray) -> np.ndarray:
        """By this rank's atom."""
        return np.add.reduceat(of_sites, np.flatnonzero(self._places[self.mine] == 0))


@cache
def _sites_of(element: Element) -> list[Site]:
    if element.orbitals < SPD:
        return [element]
    own, sites = element.multipoles, []
    for quadrupole in (own[_DD_QUADRUPOLE], own[_SD_QUADRUPOLE]):
        multipoles = (own[_D_CHARGE], own[_D_CHARGE], own[_PD_DIPOLE], quadrupole)
        sizes = own[_PD_DIPOLE].size, quadrupole.size / np.sqrt(2)
        sites.append(_Part(dict(zip(_SP_CHANNELS, multipoles, strict=True)), sizes))
    return [element, *sites]


@cache
def _mappings() -> list[np.ndarray]:
    """From an atom's block to each further site's."""
    of_sp = np.sum([moments()[channel][:SP, :SP] for channel in _SP_CHANNELS], axis=0)
    with_moments = np.linalg.pinv(of_sp.reshape(SP**2, SPD)).reshape(SPD, SP, SP)
    carried = (np.sum([moments()[channel] for channel in site], axis=0) for site in _CARRIED)
    return [np.tensordot(table, with_moments, 1) for table in carried]
