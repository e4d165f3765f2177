"""The SCF's table of iterations, and the summary of its result."""

import numpy as np

from distdm.cli import console
from distdm.scf.result import Iteration, ScfResult

_HEADER = (
    "iter          energy/eV   change/eV  residual/eV  non-zeros/row  products  shift/eV  seconds"
)


class RowPrinter:
    def __init__(self) -> None:
        self._heading = f"{_HEADER}\n"

    def __call__(self, row: Iteration) -> None:
        change = "" if row.change_ev is None else f"{row.change_ev:.2e}"
        console.say(
            f"{self._heading}{row.number:4} {row.total_energy_ev:18.6f} {change:>11} "
            f"{row.residual_ev:12.2e} {row.nonzeros_per_row:14.0f} {row.products:9} "
            f"{row.level_shift_ev:9.2f} {row.seconds:8.2f}"
        )
        self._heading = ""


def summary(result: ScfResult) -> str:
    state = "converged" if result.converged else "NOT CONVERGED"
    components = ", ".join(f"{component:.3f}" for component in result.dipole_debye)
    charges, gradient = result.atomic_charges, result.gradient_kcal_mol_angstrom
    largest = None if gradient is None else np.abs(gradient).max()
    steps = "" if result.steps is None else f"{result.steps} steps and "
    rows = [
        ("heat of formation", result.heat_of_formation_kcal_mol, ".4f", "kcal/mol"),
        ("total energy", result.total_energy_ev, ".4f", "eV"),
        ("free energy", result.free_energy_ev, ".4f", "eV"),
        ("Fermi level", result.chemical_potential_ev, ".4f", "eV"),
        ("HOMO", result.homo_ev, ".4f", "eV"),
        ("LUMO", result.lumo_ev, ".4f", "eV"),
        ("dipole", np.linalg.norm(result.dipole_debye), ".4f", f"D ({components})"),
        ("atomic charges", f"{charges.min():+.4f} to {charges.max():+.4f}", "", "e"),
        ("<S^2>", result.s_squared, ".4f", ""),
        ("largest gradient", largest, ".4f", "kcal/mol/Å"),
        ("density error", result.density_error_bound, ".1e", "at most, in the 2-norm"),
        ("pattern error", result.pattern_error_estimate, ".1e", "estimated"),
    ]
    lines = [
        f"\n{state} after {steps}{result.iterations} iterations, {result.seconds:.1f} s, "
        f"{result.peak_memory_mb:.0f} MB",
        *(
            f"{name:17} {value:>18{form}} {unit}"
            for name, value, form, unit in rows
            if value is not None
        ),
    ]
    levels, residuals = result.frontier_ev, result.frontier_residuals_ev
    if levels is not None and residuals is not None and levels.size > 2:
        lines.append("\norbital      level/eV  residual/eV")
        for n, pair in enumerate(
            zip(levels, residuals, strict=True), -(result.frontier_occupied or 0)
        ):
            name = f"HOMO{n + 1 or ''}" if n < 0 else f"LUMO{f'+{n}' if n else ''}"
            lines.append(f"{name:9} {pair[0]:11.4f} {pair[1]:12.1e}")
    return "\n".join(lines)
