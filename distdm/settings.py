"""The settings of an SCF. Flags, HDF5 attributes and help texts all come from this one list."""

from collections.abc import Collection
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from distdm.accuracy import ACCURACIES
from distdm.algebra import ENGINES
from distdm.density import SOLVERS
from distdm.errors import InputError
from distdm.hamiltonians.nddo import METHODS
from distdm.scf import MIXERS
from distdm.values import one_of, real_number, whole_number

_OF_THE_JOB = ("guess", "checkpoint", "checkpoint_every", "restart", "time_limit", "threads")
LONGEST_SECONDS = 1e9  # thirty years
LARGEST_THRESHOLD = 0.01  # beyond it truncation destroys the gap of any molecule
_LARGEST_SHIFT_EV = 1000.0  # twenty spectral widths: the density would no longer move


def _choice(choices: Collection[str], description: str) -> Any:
    """The first choice is the default."""
    return field(default=next(iter(choices)), metadata={"choices": choices, "help": description})


def _number(
    default: Any, kind: type, low: float, high: float, metavar: str, description: str
) -> Any:
    details = {"kind": kind, "range": (low, high), "metavar": metavar, "help": description}
    return field(default=default, metadata=details)


def _file(default: str | None, names: tuple[str, ...], description: str) -> Any:
    """One of `names`, or else a path."""
    metavar = "{" + ",".join((*names, "FILE")) + "}" if names else "FILE"
    return field(
        default=default, metadata={"names": names, "metavar": metavar, "help": description}
    )


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each field is the flag of the same name; docs/commands.md describes them."""

    method: str = _choice(METHODS, "the Hamiltonian")
    charge: int | None = _number(
        None, int, -1e9, 1e9, "Q", "net charge (default: the input's, or else 0)"
    )
    multiplicity: int | None = _number(None, int, 1, 1e9, "M", "2S + 1; only singlets can be run")
    accuracy: str = _choice(ACCURACIES, "1e-4, 1e-3 or 1e-5 kcal/mol per atom")
    solver: str = _choice(SOLVERS, "how the density is found")
    engine: str = _choice(ENGINES, "how matrices are stored and multiplied")
    mixer: str = _choice(MIXERS, "how iterations are combined")
    guess: str = _file("diagonal", ("diagonal",), "the first density, or a result or checkpoint")
    level_shift: float = _number(
        0.0, float, 0, _LARGEST_SHIFT_EV, "EV", "widen the gap by at least this in every step"
    )
    threshold: float | None = _number(
        None, float, 0, LARGEST_THRESHOLD, "T", "truncate at T throughout (default: by --accuracy)"
    )
    pattern: str | None = _file(
        None, ("adaptive", "fock"), "where Bisalfa's density may be non-zero (default: adaptive)"
    )
    pattern_cutoff: float | None = _number(
        None, float, 0.1, 1e6, "ANGSTROM", "the reach of --pattern fock (default: 9)"
    )
    alpha_groups: int | None = _number(
        None, int, 1, 1e9, "G", "Bisalfa's concurrent trials of α (default: chosen each time)"
    )
    density_error: float | None = _number(
        None, float, 1e-16, 0.1, "EPS", "guarantee that each density is within EPS in the 2-norm"
    )
    error_norm: str | None = field(
        default=None,
        metadata={
            "choices": ("mixed", "frobenius", "euclidean"),
            "help": "how --density-error measures what it drops (default: mixed)",
        },
    )
    frontier: int | None = _number(
        None, int, 0, 1000, "K", "K orbitals on each side of the gap (default: HOMO and LUMO)"
    )
    max_iterations: int = _number(100, int, 1, 1e9, "N", "give up after N iterations in all")
    checkpoint: str | None = _file(None, (), "save the state here, and resume from it if it exists")
    checkpoint_every: int | None = _number(None, int, 1, 1e9, "N", "iterations (default: 1)")
    restart: str | None = _file(None, (), "like --checkpoint, but the file must exist")
    time_limit: float | None = _number(
        None,
        float,
        0,
        LONGEST_SECONDS,
        "SECONDS",
        "save and stop before then (default: SLURM's limit)",
    )

    threads: int | None = _number(None, int, 1, 1024, "N", "threads in each rank (default: 1)")

    def __post_init__(self) -> None:
        for setting in fields(self):
            value, details, flag = (
                getattr(self, setting.name),
                setting.metadata,
                flag_of(setting.name),
            )
            if value is None:
                value = setting.default
            elif "choices" in details:
                value = one_of(value, details["choices"], flag)
            elif "names" in details:
                value = str(value).lower() if str(value).lower() in details["names"] else str(value)
                if not value:
                    raise InputError(f"{flag} needs a file's name.")
            else:
                value = (whole_number if details["kind"] is int else real_number)(value, flag)
                low, high = details["range"]
                if not low <= value <= high:
                    raise InputError(f"{flag} must be between {low:g} and {high:g}, not {value:g}.")
            object.__setattr__(self, setting.name, value)
        if self.solver == "diagonalize" and self.threshold is not None:
            raise InputError("--solver diagonalize truncates nothing. Leave out --threshold.")
        for name in ("pattern", "alpha_groups"):
            if self.solver != "bisalfa" and getattr(self, name) is not None:
                raise InputError(f"{flag_of(name)} takes effect only with --solver bisalfa.")
        if self.density_error is None and self.error_norm is not None:
            raise InputError("--error-norm takes effect only with --density-error.")
        if self.density_error is not None and self.threshold is not None:
            raise InputError(
                "--density-error sets the truncation by itself. Leave out --threshold."
            )
        if self.engine != "tiled" and (self.threads or 1) > 1:
            raise InputError("--threads takes effect only with --engine tiled.")
        if self.pattern != "fock" and self.pattern_cutoff is not None:
            raise InputError("--pattern-cutoff takes effect only with --pattern fock.")

    @property
    def pattern_file(self) -> Path | None:
        return None if self.pattern in (None, "adaptive", "fock") else Path(str(self.pattern))

    @property
    def guess_file(self) -> Path | None:
        return None if self.guess == "diagonal" else Path(self.guess)

    @property
    def checkpoint_file(self) -> Path | None:
        """Where to save."""
        name = self.checkpoint or self.restart
        return Path(name) if name else None

    def of_the_calculation(self, charge: int) -> dict[str, Any]:
        """What a result or checkpoint stores, so that it can be run again anywhere."""
        stated = {name: getattr(self, name) for name in SETTING_NAMES if name not in _OF_THE_JOB}
        file = self.pattern_file
        return stated | {"charge": charge} | ({"pattern": str(file.absolute())} if file else {})


SETTING_NAMES = tuple(setting.name for setting in fields(Settings))
