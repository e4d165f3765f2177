"""The SCF's table of iterations, and the summary of its result."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from distdm.cli import console
from distdm.units import KJ_PER_KCAL

if TYPE_CHECKING:  # the report starts no MPI
    from distdm.scf.result import Iteration, ScfResult

_HEADER = (
    "iter          energy/eV   change/eV  residual/eV  non-zeros/row  products  shift/eV  seconds"
)
_FORCE = "kcal/mol/Å"


class RowPrinter:
    def __init__(self) -> None:
        self._heading = f"{_HEADER}\n"

    def __call__(self, row: "Iteration") -> None:
        change = "" if row.change_ev is None else f"{row.change_ev:.2e}"
        console.say(
            f"{self._heading}{row.number:4} {row.total_energy_ev:18.6f} {change:>11} "
            f"{row.residual_ev:12.2e} {row.nonzeros_per_row:14.0f} {row.products:9} "
            f"{row.level_shift_ev:9.2f} {row.seconds:8.2f}"
        )
        self._heading = ""


def summary(result: "ScfResult") -> str:
    state = "converged" if result.converged else "NOT CONVERGED"
    steps = "" if result.steps is None else f"{result.steps} steps and "
    lines = [
        f"\n{state} after {steps}{result.iterations} iterations, {result.seconds:.1f} s, "
        f"{result.peak_memory_mb:.0f} MB",
        *(f"{name:20} {value:>18} {unit}".rstrip() for name, value, unit in quantities(result)),
    ]
    if result.frontier_ev is not None and result.frontier_ev.size > 2 * min(result.multiplicity, 2):
        lines.append("\norbital      level/eV  residual/eV")
        lines += [f"{name:9} {level:11.4f} {error:12.1e}" for name, level, error in levels(result)]
    return "\n".join(lines)


def quantities(result: Any) -> list[tuple[str, str, str]]:
    """Name, value and unit of those that the result has."""
    components = ", ".join(f"{round(component, 3) + 0.0:.3f}" for component in result.dipole_debye)
    charges, gradient = result.atomic_charges, result.gradient_kcal_mol_angstrom
    heat, homo, lumo = result.heat_of_formation_kcal_mol, result.homo_ev, result.lumo_ev
    has_gradient = gradient is not None
    rows = [
        ("heat of formation", heat, ".4f", f"kcal/mol = {KJ_PER_KCAL * (heat or 0):.4f} kJ/mol"),
        ("total energy", result.total_energy_ev, ".4f", "eV"),
        ("free energy", result.free_energy_ev, ".4f", "eV"),
        ("Fermi level", result.chemical_potential_ev, ".4f", "eV"),
        ("HOMO", homo, ".4f", "eV"),
        ("LUMO", lumo, ".4f", "eV"),
        ("gap", None if None in (homo, lumo) else lumo - homo, ".4f", "eV"),
        ("dipole", np.linalg.norm(result.dipole_debye), ".4f", f"D ({components})"),
        ("atomic charges", f"{charges.min():+.4f} to {charges.max():+.4f}", "", "e"),
        ("<S^2>", result.s_squared, ".4f", ""),
        ("gradient norm", np.linalg.norm(gradient) if has_gradient else None, ".4f", _FORCE),
        ("largest component", np.abs(gradient).max() if has_gradient else None, ".4f", _FORCE),
        ("density error", result.density_error_bound, ".1e", "at most, in the 2-norm"),
        ("pattern error", result.pattern_error_estimate, ".1e", "estimated"),
    ]
    return [(name, f"{x:{form}}", unit) for name, x, form, unit in rows if x is not None]


def levels(result: Any) -> Iterator[tuple[str, float, float]]:
    """Name, level and residual of each orbital at the gap."""
    pairs = zip(result.frontier_ev, result.frontier_residuals_ev, strict=True)
    for n, pair in enumerate(pairs, -result.frontier_occupied):
        yield f"HOMO{n + 1 or ''}" if n < 0 else f"LUMO{f'+{n}' if n else ''}", *pair
