"""The command line."""

import argparse
from collections.abc import Sequence
from dataclasses import fields
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from distdm.errors import InputError
from distdm.factor import FACTORS
from distdm.geometry import MAX_GRADIENT_KCAL_MOL_ANGSTROM, MAX_STEPS
from distdm.settings import DENSITY_SETTINGS, SETTING_NAMES, Settings, flag_of

EXAMPLES = {
    "scf": (
        "distdm scf molecule.xyz --json result.json",
        "mpiexec -n 2 distdm scf protein.pdb --method pm6-d3h4 --solvent water -o result.h5",
        "distdm scf molecule.xyz --checkpoint checkpoint.h5 --time-limit 3600",
    ),
    "optimize": ("distdm optimize protein.pdb --freeze heavy --max-gradient 1 -o relaxed.pdb",),
    "prepare": ("distdm prepare protein.pdb --method pm6 -o input.h5",),
    "density": (
        "distdm density H.mtx --occupied 15 -o D.mtx",
        "mpiexec -n 2 distdm density H.mtx --overlap S.mtx --occupied 15 --density-error 1e-4",
    ),
    "build": ("distdm build water 100 -o water.xyz",),
    "report": ("distdm report result.h5 -o report.html",),
    "doctor": ("mpiexec -n 2 distdm doctor",),
}
_EXIT_STATUS = (
    "exit status: 0 converged, 2 bad input, 3 not converged, 75 stopped with a checkpoint"
)


class Help(Exception):  # noqa: N818
    """The user has asked for this text, and for nothing else."""


class _Parser(argparse.ArgumentParser):
    """Raises where argparse would print and exit, which it would do on every rank."""

    def __init__(self, examples: Sequence[str], **options: Any) -> None:
        super().__init__(
            allow_abbrev=False,
            epilog="\n  ".join(("examples:", *examples)) + f"\n\n{_EXIT_STATUS}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            **options,
        )

    def format_help(self) -> str:
        """Without the list of every flag in the usage line."""
        needed = [a for a in self._actions if a.required]
        words = (" ".join((*a.option_strings[:1], str(a.metavar))) for a in needed)
        self.usage = f"%(prog)s {' '.join((*words, '[options]'))}"
        return super().format_help()

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def print_help(self, file: Any = None) -> NoReturn:
        raise Help(self.format_help().rstrip())


def parse(words: Sequence[str]) -> argparse.Namespace:
    if [word.lower() for word in words] == ["--version"]:
        raise Help(f"distdm {version('distdm')}")
    return _parser().parse_args([_normalized(word, n == 0) for n, word in enumerate(words)])


def given_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: v for name in SETTING_NAMES if (v := getattr(arguments, name, None)) is not None}


def _normalized(word: str, is_command: bool) -> str:
    """Commands and flags in any letter case; their values stay as they are."""
    if word.startswith("--"):
        flag, equals, value = word.partition("=")
        return flag.lower().replace("_", "-") + equals + value
    return word.lower() if is_command else word


def _parser() -> _Parser:
    parser = _Parser(
        [examples[0] for examples in EXAMPLES.values()],
        prog="distdm",
        description="Self-consistent fields of very large molecules.",
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, description: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=description, description=description, examples=EXAMPLES[name]
        )

    scf = command("scf", "converge the self-consistent field, alone or under mpiexec")
    _add_structure(scf, "INPUT")
    _add_output(scf, "RESULT.h5", "write the result, with its input and density", required=False)
    _add_numbers(scf)
    scf.add_argument("--dry-run", action="store_true", help="only estimate the size of the job")
    add_settings(scf, SETTING_NAMES)

    optimize = command("optimize", "move the atoms to the nearest minimum of the energy")
    _add_structure(optimize, "INPUT")
    _add_output(optimize, "STRUCTURE", "write the last geometry, in the format that its name says")
    _add_numbers(optimize)
    optimize.add_argument(
        "--max-gradient",
        default=MAX_GRADIENT_KCAL_MOL_ANGSTROM,
        metavar="G",
        help="largest component, kcal/mol/Å (default: %(default)s)",
    )
    optimize.add_argument(
        "--max-steps", default=MAX_STEPS, metavar="N", help="default: %(default)s"
    )
    optimize.add_argument("--freeze", metavar="ATOMS", help="as in 1-10,15; or 'heavy'")
    optimize.add_argument("--trajectory", type=Path, metavar="FILE.xyz", help="write every step")
    add_settings(optimize, SETTING_NAMES)

    prepare = command("prepare", "check a structure, and store it with its settings")
    _add_structure(prepare, "STRUCTURE")
    _add_output(prepare, "INPUT.h5", "the input to write")
    add_settings(prepare, SETTING_NAMES)

    density = command("density", "the density matrix of a given Hamiltonian")
    formats = "Matrix Market, ELSI, PETSc binary, npz, or HDF5 as FILE[:GROUP]"
    density.add_argument("input", type=Path, metavar="H", help=formats)
    density.add_argument("--overlap", type=Path, metavar="S", help="likewise (default: none)")
    density.add_argument(
        "--occupied", type=int, metavar="N", help="orbitals (default: half the file's electrons)"
    )
    density.add_argument(
        "--inverse-factor", metavar="{" + ",".join(FACTORS) + "}", help="of S (default: lowdin)"
    )
    _add_output(density, "D", "write the density, without the spin factor", required=False)
    density.add_argument("--energy-weighted", type=Path, metavar="W", help="write D H D")
    density.add_argument("--json", type=Path, metavar="FILE", help="write the result's numbers")
    add_settings(density, DENSITY_SETTINGS)

    build = command("build", "build a spherical water cluster")
    build.add_argument("kind", type=str.lower, choices=["water"], metavar="water")
    build.add_argument("molecules", type=int, metavar="N", help="how many molecules")
    build.add_argument("--density", type=float, default=1.0, metavar="G_PER_ML", help="default: 1")
    build.add_argument("--seed", type=int, default=0, metavar="K", help="default: 0")
    _add_output(build, "FILE", "an .xyz, .pdb or .h5 file")

    report = command("report", "one page with the figures and plots of a run")
    report.add_argument("input", type=Path, metavar="RESULT.h5", help="what `scf -o` has written")
    _add_output(report, "REPORT.html", "the page to write")

    command("doctor", "check the installation, and say how to mend it")
    return parser


def _add_structure(parser: argparse.ArgumentParser, metavar: str) -> None:
    parser.add_argument(
        "input", type=Path, metavar=metavar, help="an XYZ, PDB, mmCIF, MOPAC, SDF or HDF5 file"
    )
    parser.add_argument("--frame", type=int, metavar="N", help="which frame or model (default: 1)")


def _add_numbers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", type=Path, metavar="FILE", help="write the result's numbers")
    parser.add_argument(
        "--pqr", type=Path, metavar="FILE", help="write the atoms with their charges"
    )


def _add_output(
    parser: argparse.ArgumentParser, metavar: str, description: str, required: bool = True
) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, metavar=metavar, required=required, help=description
    )


def add_settings(parser: argparse.ArgumentParser, names: Sequence[str]) -> None:
    group = parser.add_argument_group("settings")
    for setting in fields(Settings):
        if setting.name in names:
            details = setting.metadata
            if details.get("kind") is bool:
                both = argparse.BooleanOptionalAction  # --no-… overrides a stored setting
                group.add_argument(flag_of(setting.name), action=both, help=details["help"])
                continue
            metavar = details.get("metavar") or "{" + ",".join(details["choices"]) + "}"
            default = "" if setting.default is None else f" (default: {setting.default})"
            group.add_argument(
                flag_of(setting.name), metavar=metavar, help=details["help"] + default
            )
