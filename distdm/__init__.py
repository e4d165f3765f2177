"""Self-consistent fields of very large molecules, from sparse density matrices over MPI.

The names below are the public interface. Everything in the subpackages is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distdm.density.given import DensityResult as DensityResult
    from distdm.density.given import inverse_factor as inverse_factor
    from distdm.density.given import solve_density as solve_density
    from distdm.errors import ConvergenceError as ConvergenceError
    from distdm.errors import DistdmError as DistdmError
    from distdm.errors import InputError as InputError
    from distdm.errors import Stopped as Stopped
    from distdm.geometry.optimize import Step as Step
    from distdm.geometry.optimize import optimize as optimize
    from distdm.io.structures import read_structure as read_structure
    from distdm.scf.result import Iteration as Iteration
    from distdm.scf.result import ScfResult as ScfResult
    from distdm.scf.run import run_scf as run_scf
    from distdm.settings import Settings as Settings
    from distdm.structure.atoms import Structure as Structure

# Imported on first use, so that a command that computes nothing never starts MPI.
_HOMES = {
    "ConvergenceError": "errors",
    "DensityResult": "density.given",
    "DistdmError": "errors",
    "InputError": "errors",
    "Iteration": "scf.result",
    "ScfResult": "scf.result",
    "Settings": "settings",
    "Stopped": "errors",
    "Structure": "structure.atoms",
    "inverse_factor": "density.given",
    "Step": "geometry.optimize",
    "optimize": "geometry.optimize",
    "read_structure": "io.structures",
    "run_scf": "scf.run",
    "solve_density": "density.given",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "ase":  # needs the extra of that name
        return import_module("distdm.ase")
    if name not in _HOMES:
        raise AttributeError(f"module 'distdm' has no attribute '{name}'")
    return getattr(import_module(f"distdm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
