"""The `scf` command."""

from argparse import Namespace

from distdm.cli import console, scf_log, signals
from distdm.cli.dry_run import dry_run
from distdm.cli.job import begin, write_numbers
from distdm.errors import ConvergenceError
from distdm.io.results import summary_of, write_result
from distdm.io.structures import check_hdf5_name
from distdm.parallel import Comm, on_root
from distdm.scf.run import run_scf


def scf(arguments: Namespace, comm: Comm) -> None:
    if arguments.output:
        on_root(comm, lambda: check_hdf5_name(arguments.output))
    structure, settings = begin(arguments, comm, [arguments.output])
    if arguments.dry_run:
        dry_run(structure, settings, comm, arguments.json)
        return
    failure = None
    try:
        result = run_scf(
            structure,
            settings,
            comm=comm,
            on_iteration=scf_log.RowPrinter(),
            should_stop=signals.stop_requested,
            keep_density=bool(arguments.output),
        )
    except ConvergenceError as error:
        failure, result = error, error.result
    console.say(scf_log.summary(result))
    write_numbers(arguments, structure, result, comm)
    if arguments.output:
        stated = settings.of_the_calculation(result.charge, result.multiplicity)
        summary, matrices = summary_of(result), {"density": result.density}
        if result.frontier_orbitals is not None:
            summary["frontier_orbitals"] = result.frontier_orbitals
        if result.spin_density is not None:
            matrices["spin_density"] = result.spin_density
        write_result(arguments.output, structure, stated, summary, result.history, matrices)
    if failure:
        raise failure
