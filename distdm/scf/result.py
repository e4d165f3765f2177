"""What an SCF reports."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from petsc4py import PETSc

from distdm.structure.atoms import Structure


def _long(json: bool = True) -> Any:
    return field(default=None, repr=False, metadata={"json": json})


@dataclass(frozen=True, kw_only=True)
class Iteration:
    """One row of the log."""

    number: int
    total_energy_ev: float
    change_ev: float | None  # None in the first
    residual_ev: float  # ‖F D − D F‖ per √atom
    nonzeros_per_row: float  # stored, of the density
    products: int  # of matrices, by the solver
    level_shift_ev: float
    seconds: float


@dataclass(frozen=True, kw_only=True, eq=False)
class ScfResult:
    """The fields up to `history` are the JSON's keys. Atoms are in the input's order."""

    converged: bool
    iterations: int
    method: str
    basis: str | None = None
    solvent: str | float | None = None
    accuracy: str
    solver: str
    engine: str
    ranks: int
    atoms: int
    orbitals: int
    electrons: int
    charge: int
    multiplicity: int
    seconds: float
    timings: dict[str, float]
    peak_memory_mb: float
    memory_by_rank_mb: np.ndarray = field(repr=False)
    flops_by_rank: np.ndarray = field(repr=False)  # in matrix products, since the last start
    heat_of_formation_kcal_mol: float | None  # of semiempirical methods
    total_energy_ev: float
    dipole_debye: np.ndarray
    atomic_charges: np.ndarray = field(repr=False)
    free_energy_ev: float | None = None  # at a temperature
    chemical_potential_ev: float | None = None
    resumed_from_iteration: int | None = None
    homo_ev: float | None = None
    lumo_ev: float | None = None
    frontier_ev: np.ndarray | None = None  # levels at the gap, rising
    frontier_residuals_ev: np.ndarray | None = None
    frontier_occupied: int | None = None  # how many of them are
    density_error_bound: float | None = None
    pattern_error_estimate: float | None = None
    alpha_rounds: int | None = None  # of solvers that search for a chemical potential, in all
    alpha_trials: int | None = None
    gradient_kcal_mol_angstrom: np.ndarray | None = _long()
    mulliken_charges: np.ndarray | None = _long()
    bonds: np.ndarray | None = _long()  # pairs of atoms, counted from 0
    bond_orders: np.ndarray | None = _long()
    valences: np.ndarray | None = _long()
    atom_energies_ev: np.ndarray | None = _long()
    pairs: np.ndarray | None = _long()
    pair_energies_ev: np.ndarray | None = _long()
    remainder_energies_ev: np.ndarray | None = _long()
    residues: np.ndarray | None = _long()
    residue_energies_ev: np.ndarray | None = _long()
    s_squared: float | None = None
    spin_densities: np.ndarray | None = _long()
    hyperfine_mhz: np.ndarray | None = _long()
    frontier_spins: np.ndarray | None = None  # 1 for α and −1 for β
    steps: int | None = None  # of an optimization
    resumed_from_step: int | None = None
    history: list[Iteration] = field(repr=False, metadata={"json": False})
    # Without the spin factor; each atom's orbitals are s, px, py, pz.
    density: PETSc.Mat = field(repr=False, metadata={"json": False})
    # By orbital, in the density's order, and by level.
    frontier_orbitals: np.ndarray | None = field(default=None, repr=False, metadata={"json": False})
    spin_density: PETSc.Mat | None = _long(json=False)  # Dα − Dβ; `density` is then their mean
    structure: Structure | None = _long(json=False)  # where an optimization has ended
