"""The sparsity patterns that a user can fix for the SCF's densities."""

import numpy as np

from distdm.algebra import aij
from distdm.algebra.aij import Rows
from distdm.algebra.foreign import as_pattern
from distdm.algebra.matrix import Matrix
from distdm.hamiltonians.choice import Model
from distdm.io.matrices import read_matrix
from distdm.settings import Settings
from distdm.structure.neighbours import find_neighbours

PAPERS_CUTOFF_ANGSTROM = 9.0  # Birgin et al., J. Chem. Theory Comput. 9, 1043 (2013)


def fixed_pattern(hamiltonian: Model, settings: Settings, algebra: type[Matrix]) -> Matrix | None:
    """In the Hamiltonian's order and layout. None where the solver follows the density."""
    layout = hamiltonian.layout
    if settings.pattern == "fock":
        rows = pairs_within(hamiltonian, settings.pattern_cutoff or PAPERS_CUTOFF_ANGSTROM)
    elif settings.pattern_file:
        given = as_pattern(read_matrix(settings.pattern_file, layout.comm).matrix, layout)
        rows = aij.renumber(
            aij.rows_of(given), layout, np.argsort(hamiltonian.user_orbitals), layout
        )
    else:
        return None
    return algebra.from_rows(layout, rows.run).support()


def pairs_within(hamiltonian: Model, cutoff: float) -> Rows:
    """Ones between all orbitals of atoms that are at most `cutoff` Å apart."""
    first, layout = hamiltonian.first_orbital, hamiltonian.layout
    mine = range(*np.searchsorted(first, (layout.first, layout.end)))
    one_kind = np.zeros(hamiltonian.atoms, int)
    near = find_neighbours(hamiltonian.positions, mine, one_kind, np.array([[cutoff]]))
    # Atoms to orbitals: first along each row, and then the rows themselves.
    column, ends = _ranges(first, near.atom)
    atom_of_row = np.repeat(np.arange(len(mine)), np.diff(first[mine.start : mine.stop + 1]))
    entry, start = _ranges(ends[near.start], atom_of_row)
    return Rows(start, column[entry], np.ones(entry.size))


def _ranges(bounds: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """range(bounds[n], bounds[n + 1]) for each n of `which`, joined; and where each starts."""
    lengths = bounds[which + 1] - bounds[which]
    starts = np.concatenate(([0], np.cumsum(lengths)))
    return np.arange(starts[-1]) + np.repeat(bounds[which] - starts[:-1], lengths), starts
