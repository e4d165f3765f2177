"""The `scf` command and its log."""

from argparse import Namespace

import numpy as np

from distdm.cli import console
from distdm.cli.arguments import given_settings
from distdm.cli.serial import describe, inputs_of, storable
from distdm.errors import ConvergenceError
from distdm.io.files import check_outputs
from distdm.io.results import summary_of, write_json, write_result
from distdm.io.structures import check_hdf5_name, read_job
from distdm.parallel import Comm, on_root
from distdm.scf.result import Iteration, ScfResult
from distdm.scf.run import run_scf
from distdm.settings import Settings

_HEADER = (
    "iter          energy/eV   change/eV  residual/eV  non-zeros/row  products  shift/eV  seconds"
)


def scf(arguments: Namespace, comm: Comm) -> None:
    structure, stored = on_root(comm, lambda: read_job(arguments.input, arguments.frame))
    settings = Settings(**stored | given_settings(arguments))
    outputs = [path for path in (arguments.output, arguments.json) if path]
    on_root(comm, lambda: check_outputs(inputs_of(arguments, settings), outputs))
    if arguments.output:
        check_hdf5_name(arguments.output)
    console.say(describe(structure, settings))
    console.say(
        f"{settings.method.upper()}, accuracy {settings.accuracy}, solver {settings.solver}, "
        f"engine {settings.engine}, {comm.size} rank{'s' * (comm.size > 1)}\n"
    )
    failure = None
    try:
        result = run_scf(structure, settings, comm=comm, on_iteration=_say_row)
    except ConvergenceError as error:
        failure, result = error, error.result
    console.say(_summary(result))
    if arguments.json:
        on_root(comm, lambda: write_json(arguments.json, result))
    if arguments.output:
        stated = storable(settings) | {"charge": result.charge}
        summary = summary_of(result)
        if result.frontier_orbitals is not None:
            summary["frontier_orbitals"] = result.frontier_orbitals
        write_result(arguments.output, structure, stated, summary, result.history, result.density)
    if failure:
        raise failure


def _say_row(row: Iteration) -> None:
    if row.number == 1:
        console.say(_HEADER)
    change = "" if row.change_ev is None else f"{row.change_ev:.2e}"
    console.say(
        f"{row.number:4} {row.total_energy_ev:18.6f} {change:>11} {row.residual_ev:12.2e} "
        f"{row.nonzeros_per_row:14.0f} {row.products:9} {row.level_shift_ev:9.2f} "
        f"{row.seconds:8.2f}"
    )


def _summary(result: ScfResult) -> str:
    state = "converged" if result.converged else "NOT CONVERGED"
    components = ", ".join(f"{component:.3f}" for component in result.dipole_debye)
    charges = result.atomic_charges
    rows = [
        ("heat of formation", result.heat_of_formation_kcal_mol, ".4f", "kcal/mol"),
        ("total energy", result.total_energy_ev, ".4f", "eV"),
        ("HOMO", result.homo_ev, ".4f", "eV"),
        ("LUMO", result.lumo_ev, ".4f", "eV"),
        ("dipole", np.linalg.norm(result.dipole_debye), ".4f", f"D ({components})"),
        ("atomic charges", f"{charges.min():+.4f} to {charges.max():+.4f}", "", "e"),
        ("density error", result.density_error_bound, ".1e", "at most, in the 2-norm"),
        ("pattern error", result.pattern_error_estimate, ".1e", "estimated"),
    ]
    lines = [
        f"\n{state} after {result.iterations} iterations, {result.seconds:.1f} s, "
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
