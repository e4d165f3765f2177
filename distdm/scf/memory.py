"""An estimate of a job's memory, from its geometry alone."""

import numpy as np
from scipy.spatial import cKDTree

from distdm.accuracy import ACCURACIES
from distdm.algebra.dense import BYTES_PER_ENTRY
from distdm.hamiltonians.electrons import count_orbitals
from distdm.settings import Settings
from distdm.structure.atoms import Structure
from distdm.units import BYTES_PER_MB

# Fitted to water clusters and proteins; drivers/job_size.py compares them with real runs.
_LIBRARIES_MB = 240.0
_BYTES_PER_NONZERO = {"tiled": 75.0, "petsc": 150.0}  # of the density: the peak of a whole SCF
_GUARANTEE_FACTOR = 2.0  # --density-error works in double precision, and truncates afterwards
BYTES_PER_ATOM = 1000.0  # of arrays that every rank holds
_REACH_ANGSTROM, _AT_THRESHOLD = 11.5, 5e-5  # how far the density's tiles extend
_DECAY_ANGSTROM = 1.3  # further for each factor e in the threshold
_SAMPLES = 500


def memory_per_rank_mb(structure: Structure, settings: Settings, ranks: int) -> float:
    """Of the rank that needs most."""
    orbitals = count_orbitals(structure, settings.method, settings.basis)
    size = float(orbitals.sum())
    is_dense = settings.solver in ("diagonalize", "ot") or bool(settings.basis)
    threshold = ACCURACIES[settings.accuracy].threshold
    if settings.threshold is not None or is_dense:
        threshold = settings.threshold or np.finfo(float).tiny
    reach = _REACH_ANGSTROM + _DECAY_ANGSTROM * np.log(_AT_THRESHOLD / threshold)
    sample = structure.positions[np.random.default_rng(0).integers(len(structure), size=_SAMPLES)]
    nearby = cKDTree(np.repeat(structure.positions, orbitals, axis=0))
    per_row = nearby.query_ball_point(sample, reach, return_length=True).mean()
    shared = _BYTES_PER_NONZERO[settings.engine] * size * per_row
    shared *= (settings.alpha_groups or 1) ** 0.5 * (
        _GUARANTEE_FACTOR if settings.density_error else 1
    )
    shared *= 2 if (settings.multiplicity or structure.multiplicity or 1) > 1 else 1
    own = BYTES_PER_ATOM * len(structure) + is_dense * BYTES_PER_ENTRY * size**2
    return float(_LIBRARIES_MB + (shared / ranks + own) / BYTES_PER_MB)
