"""An ASE calculator. Each SCF starts from the densities of the last geometries."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from ase.calculators.calculator import Calculator, all_changes
from mpi4py import MPI

from distdm.algebra.buffers import reusing_buffers
from distdm.errors import ConvergenceError, InputError
from distdm.parallel import Comm
from distdm.properties.charges import charges_and_dipole
from distdm.scf.job import Job
from distdm.scf.outcome import gradient_of
from distdm.settings import SETTING_NAMES, Settings
from distdm.structure.atoms import Structure
from distdm.threads import using_threads
from distdm.timing import Stopwatch
from distdm.units import DEBYE_PER_E_ANGSTROM
from distdm.values import one_of

_WITHOUT_EFFECT = (
    "checkpoint", "checkpoint_every", "restart", "time_limit", "frontier", "bond_orders",
    "mulliken", "energy_partition",
)  # fmt: skip
_REORDER_ANGSTROM = 4.0  # an atom that has moved this far has other neighbours than its row
_JUMP_ANGSTROM = 1.0  # a longer step is another structure, which the last density does not help


class DistDM(Calculator):
    """`settings` are those of `distdm.Settings`. Under MPI give `comm`, and run the same script on
    all its ranks; rank 0's positions count. The energy is the total energy in eV.

    The charge is `charge`, or `atoms.info["charge"]`, or else that of the first Lewis structure.
    """

    implemented_properties = ("energy", "free_energy", "forces", "charges", "dipole")
    discard_results_on_any_change = True

    def __init__(self, *, comm: Comm | None = None, **settings: Any) -> None:
        self._comm = MPI.COMM_SELF if comm is None else comm
        self._job: Job | None = None
        super().__init__()
        self.set(**settings)

    def set(self, **settings: Any) -> dict[str, Any]:
        usable = [name for name in SETTING_NAMES if name not in _WITHOUT_EFFECT]
        settings = {
            one_of(name, usable, "a setting of the calculator"): v for name, v in settings.items()
        }
        self._settings = Settings(**{**self.parameters, **settings, "gradient": True})
        self._job = None
        return super().set(**settings)

    def check_state(self, atoms: Any, tol: float = 1e-15) -> list[str]:
        changes = super().check_state(atoms, tol)
        return changes if changes or _stated(atoms) == _stated(self.atoms) else ["charge"]

    def calculate(
        self,
        atoms: Any = None,
        properties: Sequence[str] = ("energy",),
        system_changes: Sequence[str] = all_changes,
    ) -> None:
        super().calculate(atoms, properties, system_changes)
        numbers, positions, stated, is_periodic = self._comm.bcast(
            (self.atoms.numbers, self.atoms.positions, _stated(self.atoms), self.atoms.pbc.any())
        )
        if is_periodic:
            raise InputError("distdm has no periodic cell. For a cluster, set atoms.pbc = False.")
        with using_threads(self._settings.threads), reusing_buffers():
            job, self._job = self._job_for(Structure(numbers, positions, *stated)), None
            job.converge()
            if job.failure:
                raise ConvergenceError(job.failure)
            charges, dipole = charges_and_dipole(job.model, job.mean_and_spin()[0])
            self._job, self.results = (
                job,
                {
                    "energy": job.point.energy,
                    "free_energy": job.point.energy,
                    "forces": -gradient_of(job),
                    "charges": charges,
                    "dipole": dipole / DEBYE_PER_E_ANGSTROM,
                },
            )

    def _job_for(self, structure: Structure) -> Job:
        job, settings = self._job, self._settings
        if job and _identity(job.structure) == _identity(structure):
            moves = (
                np.abs(structure.positions - old).max() / most
                for old, most in (
                    (self._ordered_at, _REORDER_ANGSTROM),
                    (job.structure.positions, _JUMP_ANGSTROM),
                )
            )
            if max(moves) < 1:
                job.move_to(structure.positions)
                return job
            settings = replace(settings, charge=job.charge)
        self._ordered_at: np.ndarray = structure.positions
        return Job(structure, settings, self._comm, Stopwatch())


def _stated(atoms: Any) -> tuple[Any, Any]:
    return atoms.info.get("charge"), atoms.info.get("multiplicity")


def _identity(structure: Structure) -> tuple[object, ...]:
    return structure.numbers.tobytes(), structure.charge, structure.multiplicity
