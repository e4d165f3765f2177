"""The `optimize` command."""

from argparse import Namespace
from dataclasses import replace

from distdm.cli import console, scf_log, signals
from distdm.cli.job import begin, write_numbers
from distdm.errors import ConvergenceError
from distdm.geometry.optimize import Step, optimize
from distdm.io.structures import check_structure_name, write_structure
from distdm.io.xyz import append_frame
from distdm.parallel import Comm, on_root
from distdm.structure.atoms import Structure

_HEADER = "step      heat/(kcal/mol)   gradient/(kcal/mol/Å)  iterations  seconds"


def run(arguments: Namespace, comm: Comm) -> None:
    structure, settings = begin(arguments, comm, [arguments.output, arguments.trajectory])
    on_root(comm, lambda: check_structure_name(arguments.output, structure))
    heading = [f"{_HEADER}\n"]

    def report(step: Step, moved: Structure) -> None:
        console.say(
            f"{heading.pop() if heading else ''}{step.number:4} "
            f"{step.heat_of_formation_kcal_mol:20.4f} {step.max_gradient_kcal_mol_angstrom:23.4f} "
            f"{step.iterations:11} {step.seconds:8.2f}{'' if step.is_taken else '  too long'}"
        )
        if arguments.trajectory and step.is_taken:
            heat = step.heat_of_formation_kcal_mol
            comment = f"step={step.number} heat_of_formation_kcal_mol={heat:.6f}"
            on_root(
                comm, lambda: append_frame(arguments.trajectory, moved, comment, step.number == 0)
            )

    failure = None
    try:
        result = optimize(
            structure,
            settings,
            max_gradient=arguments.max_gradient,
            max_steps=arguments.max_steps,
            frozen=arguments.freeze,
            comm=comm,
            on_step=report,
            should_stop=signals.stop_requested,
        )
    except ConvergenceError as error:
        failure, result = error, error.result
    console.say(scf_log.summary(result))
    assert result.structure
    final = replace(result.structure, charge=result.charge, multiplicity=result.multiplicity)
    stored = settings.of_the_calculation(result.charge, result.multiplicity)
    on_root(
        comm,
        lambda: write_structure(arguments.output, final, stored, arguments.input, arguments.frame),
    )
    write_numbers(arguments, final, result, comm)
    if failure:
        raise failure
