"""The `density` command."""

from argparse import Namespace
from pathlib import Path

from distdm.cli import console
from distdm.cli.arguments import given_settings
from distdm.cli.serial import inputs_of
from distdm.density.solve import solve_density
from distdm.errors import ConvergenceError, InputError
from distdm.io.files import check_outputs
from distdm.io.matrix_market import read_matrix_market, write_matrix_market
from distdm.io.results import summary_of, write_json
from distdm.parallel import Comm, on_root
from distdm.settings import Settings


def density(arguments: Namespace, comm: Comm) -> None:
    given = given_settings(arguments)
    settings = Settings(**given)
    outputs = [path for path in (arguments.output, arguments.json) if path]
    on_root(comm, lambda: check_outputs(inputs_of(arguments, settings), outputs))
    if arguments.output and Path(arguments.output).suffix.lower() != ".mtx":
        raise InputError(f"{arguments.output} would be a Matrix Market file. End its name in .mtx.")
    hamiltonian = read_matrix_market(arguments.input, comm)
    if settings.pattern_file:
        given["pattern"] = read_matrix_market(settings.pattern_file, comm)
    failure = None
    try:
        result = solve_density(hamiltonian, arguments.occupied, **given)
    except ConvergenceError as error:
        failure, result = error, error.result
    except InputError as error:
        raise InputError(f"{arguments.input}: {error}") from None
    for name, value in summary_of(result).items():
        console.say(f"{name.replace('_', ' '):20} {value}")
    if arguments.json:
        on_root(comm, lambda: write_json(arguments.json, result))
    if failure:
        raise failure
    if arguments.output:
        write_matrix_market(arguments.output, result.density)
