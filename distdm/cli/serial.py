"""The commands that need no MPI, and so also run on a login node."""

import os
from argparse import Namespace
from pathlib import Path

from distdm.cli import console
from distdm.cli.arguments import given_settings
from distdm.errors import InputError
from distdm.hamiltonians.electrons import charge_and_multiplicity, count_spins
from distdm.io.files import check_outputs
from distdm.io.structures import read_job, write_job, write_structure
from distdm.settings import PATTERNS, Settings
from distdm.structure.atoms import Structure
from distdm.structure.lewis import lewis_structure
from distdm.structure.water import build_water


def prepare(arguments: Namespace) -> None:
    structure, stored = read_job(arguments.input, arguments.frame)
    stated = stored | given_settings(arguments)
    settings = Settings(**stated)
    check_outputs(inputs_of(arguments, settings), [arguments.output])
    description = describe(structure, settings)
    stated = {name: getattr(settings, name) for name in stated}
    for name, path in (("pattern", settings.pattern_file), ("guess", settings.guess_file)):
        if path:  # so that the job finds it from any folder
            stated[name] = str(path.absolute())
    write_job(arguments.output, structure, stated)
    console.say(f"{description}\nwrote {arguments.output}")


def build(arguments: Namespace) -> None:
    check_outputs([], [arguments.output])
    cluster = build_water(arguments.molecules, arguments.density, arguments.seed)
    description = (
        f"{arguments.molecules} waters at {arguments.density:g} g/mL, seed {arguments.seed}"
    )
    write_structure(arguments.output, cluster, {}, comment=description)
    console.say(f"wrote {arguments.output}: {description}")


def inputs_of(arguments: Namespace, settings: Settings) -> list[Path]:
    """The files that are only read."""
    for flag, path, names in (
        ("--pattern", settings.pattern_file, f"{', '.join(PATTERNS)} or a matrix file"),
        ("--guess", settings.guess_file, "lewis, diagonal, or a result or checkpoint"),
    ):
        if path and not os.path.isfile(path):
            raise InputError(f"{flag} must be {names}, and {path} is no file.")
    restart = settings.restart and Path(settings.restart)
    only_read = restart if restart != settings.checkpoint_file else None
    return [path for path in (arguments.input, settings.pattern_file, only_read) if path]


def describe(structure: Structure, settings: Settings) -> str:
    """One line on the job. Raises InputError where it cannot be run."""
    charge, multiplicity = charge_and_multiplicity(structure, settings, lewis_structure(structure))
    electrons = sum(count_spins(structure, settings, charge, multiplicity))
    spin = f"multiplicity {multiplicity}, " * (multiplicity > 1)
    atoms = f"{len(structure):,} atom{'s' * (len(structure) > 1)}"
    return (
        f"{structure.name}: {structure.formula}, {atoms}, "
        f"charge {charge}, {spin}{electrons:,} {'' if settings.basis else 'valence '}electrons"
    )
