"""The Hamiltonian that the settings name."""

from distdm.accuracy import ACCURACIES
from distdm.algebra.matrix import Matrix
from distdm.hamiltonians.gaussian import Gaussian
from distdm.hamiltonians.nddo.hamiltonian import Nddo
from distdm.parallel import Comm
from distdm.settings import Settings
from distdm.structure.atoms import Structure

Model = Nddo | Gaussian


def choose_model(
    structure: Structure,
    settings: Settings,
    spins: tuple[int, int],
    algebra: type[Matrix],
    comm: Comm,
) -> Model:
    if settings.basis:
        return Gaussian(structure, settings.method, settings.basis, spins, algebra, comm)
    error = ACCURACIES[settings.accuracy].error_ev_per_atom
    return Nddo(structure, settings.method, spins[0], error, comm, settings.dielectric)
