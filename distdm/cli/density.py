"""The `density` command."""

from argparse import Namespace

from distdm import progress
from distdm.cli import console
from distdm.cli.arguments import given_settings
from distdm.cli.serial import inputs_of
from distdm.density.given import solve_density
from distdm.errors import ConvergenceError, InputError
from distdm.io.files import check_outputs
from distdm.io.matrices import check_matrix_name, read_matrix, split_name, write_matrix
from distdm.io.results import summary_of, write_json
from distdm.parallel import Comm, on_root
from distdm.settings import Settings


def density(arguments: Namespace, comm: Comm) -> None:
    given = given_settings(arguments)
    settings = Settings(**given)
    matrices = [path for path in (arguments.output, arguments.energy_weighted) if path]
    outputs = [*matrices, *filter(None, [arguments.json])]
    inputs = [split_name(name)[0] for name in (arguments.input, arguments.overlap) if name]
    on_root(comm, lambda: check_outputs(inputs + inputs_of(arguments, settings), outputs))
    for path in matrices:
        check_matrix_name(path)
    with progress.task("reading"):
        hamiltonian, electrons = read_matrix(arguments.input, comm)
    occupied = _occupied(arguments, electrons)
    if arguments.overlap:
        given["overlap"] = read_matrix(arguments.overlap, comm).matrix
    if settings.pattern_file:
        given["pattern"] = read_matrix(settings.pattern_file, comm).matrix
    failure = None
    try:
        result = solve_density(
            hamiltonian,
            occupied,
            inverse_factor=arguments.inverse_factor,
            energy_weighted=bool(arguments.energy_weighted),
            **given,
        )
    except ConvergenceError as error:
        failure, result = error, error.result
    except InputError as error:
        culprit = arguments.overlap if str(error).startswith("the overlap") else arguments.input
        raise InputError(f"{culprit}: {error}") from None
    for name, value in summary_of(result).items():
        console.say(f"{name.replace('_', ' '):20} {value}")
    if arguments.json:
        on_root(comm, lambda: write_json(arguments.json, result))
    if failure:
        raise failure
    if arguments.output:
        write_matrix(arguments.output, result.density, 2 * occupied)
    if arguments.energy_weighted:
        write_matrix(arguments.energy_weighted, result.energy_weighted_density, 2 * occupied)


def _occupied(arguments: Namespace, electrons: int | None) -> int:
    if arguments.occupied is not None:
        if electrons not in (None, 2 * arguments.occupied):
            console.say(f"note: --occupied overrides the file's {electrons} electrons")
        return int(arguments.occupied)
    if electrons is None or electrons % 2:
        stated = "no electrons" if electrons is None else f"{electrons} electrons, an odd number"
        raise InputError(f"{arguments.input} states {stated}. Give the orbitals with --occupied.")
    return electrons // 2
