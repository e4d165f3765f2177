"""The settings of an SCF. Flags, HDF5 attributes and help texts all come from this one list."""

import re
from collections.abc import Callable, Collection
from dataclasses import Field, dataclass, field, fields
from pathlib import Path
from typing import Any

from distdm.accuracy import ACCURACIES
from distdm.algebra import ENGINES
from distdm.density import MINIMIZERS, OTHER_NAMES, SOLVERS
from distdm.errors import InputError
from distdm.hamiltonians.nddo import METHODS
from distdm.scf import MIXERS
from distdm.values import one_of, real_number, whole_number

_OF_THE_JOB = ("guess", "checkpoint", "checkpoint_every", "restart", "time_limit", "threads")
DENSITY_SETTINGS = (
    "accuracy", "solver", "engine", "threshold", "pattern", "alpha_groups", "density_error",
    "error_norm", "ot_minimizer", "ot_preconditioner", "frontier", "threads", "purifier",
    "bounds", "chebyshev_order", "cg_formula", "cg_diis",
)  # fmt: skip
PATTERNS = ("grow", "adaptive", "enhanced", "fock")
GUESSES = ("lewis", "diagonal")
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_PYSCF_NAME = re.compile(r"[a-z0-9][a-z0-9_+*(),.-]{0,99}")  # it would parse other text as data
_COMMON_GAUSSIAN_METHODS = ("hf", "lda", "pbe", "pbe0", "blyp", "b3lyp")
_DIELECTRICS = {"none": 1.0, "water": 78.4}  # at 25 °C, as MOPAC users give it
LONGEST_SECONDS = 1e9  # thirty years
LARGEST_THRESHOLD = 0.01  # beyond it truncation destroys the gap of any molecule
_LARGEST_SHIFT_EV = 1000.0  # twenty spectral widths: the density would no longer move


def _choice(choices: Collection[str], description: str) -> Any:
    """The first choice is the default."""
    return field(default=next(iter(choices)), metadata={"choices": choices, "help": description})


def _option(choices: Collection[str], description: str) -> Any:
    """None stands for a default that depends on the other settings."""
    return field(default=None, metadata={"choices": choices, "help": description})


def _switch(description: str) -> Any:
    return field(default=False, metadata={"kind": bool, "help": description})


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


def _solvent(name: str) -> str | float:
    if name[:1].isalpha():
        return one_of(name, _DIELECTRICS, "--solvent, unless it is a dielectric constant,")
    if not (dielectric := real_number(name, "--solvent")) >= 1:
        raise InputError(f"--solvent must be a dielectric constant of at least 1, not {name}.")
    return {value: known for known, value in _DIELECTRICS.items()}.get(dielectric, dielectric)


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each field is the flag of the same name; docs/commands.md describes them."""

    method: str = _choice(METHODS, "the Hamiltonian; with --basis, hf or a functional such as pbe")
    basis: str | None = field(
        default=None,
        metadata={"metavar": "NAME", "help": "a Gaussian basis, such as 6-31g (PySCF)"},
    )
    charge: int | None = _number(
        None,
        int,
        -1e9,
        1e9,
        "Q",
        "net charge (default: the input's, or else the Lewis structure's)",
    )
    multiplicity: int | None = _number(
        None, int, 1, 1e9, "M", "2S + 1; above 1 the SCF is unrestricted"
    )
    solvent: str | float = field(
        default="none",
        metadata={
            "metavar": "{none,water,EPS}",
            "help": "implicit solvent, or its dielectric constant",
        },
    )
    accuracy: str = _choice(ACCURACIES, "1e-4, 1e-3 or 1e-5 kcal/mol per atom")
    solver: str = _option(
        (*SOLVERS, *OTHER_NAMES),
        "how the density is found (default: sp2; at a temperature, chebyshev)",
    )
    engine: str = _choice(ENGINES, "how matrices are stored and multiplied")
    mixer: str = _choice(MIXERS, "how iterations are combined")
    guess: str = _file(
        None, GUESSES, "the first density, or a result or checkpoint (default: lewis)"
    )
    temperature: float | None = _number(
        None,
        float,
        10,
        1e5,
        "KELVIN",
        "of the electrons: fractional occupations, and a free energy",
    )
    level_shift: float = _number(
        0.0, float, 0, _LARGEST_SHIFT_EV, "EV", "widen the gap by at least this in every step"
    )
    threshold: float | None = _number(
        None, float, 0, LARGEST_THRESHOLD, "T", "truncate at T throughout (default: by --accuracy)"
    )
    pattern: str | None = _file(
        None, PATTERNS, "where the density may be non-zero (default: grow; for bisalfa, adaptive)"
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
    error_norm: str | None = _option(
        ("mixed", "frobenius", "euclidean"),
        "how --density-error measures what it drops (default: mixed)",
    )
    bounds: str = _choice(("lanczos", "gershgorin"), "how the ends of the spectrum are found")
    purifier: str | None = _option(
        ("generalized", "mcweeny", "steepest-descent", "newton-schulz"),
        "of canonical and chebyshev (default: generalized), or for a minimizer's start",
    )
    chebyshev_order: int | None = _number(None, int, 2, 5000, "N", "before purifying (default: 5)")
    cg_formula: str = _choice(("polak-ribiere", "fletcher-reeves"), "of conjugate gradients")
    cg_diis: bool = _switch("extrapolate between the conjugate-gradient steps of cg-dms and lnv")
    full_convergence: bool = _switch("converge a minimizer in every iteration, not four steps")
    ot_minimizer: str | None = _option(
        ("diis", "cg", "cg-golden"), "of --solver ot (default: diis; for a given matrix, cg)"
    )
    ot_preconditioner: str | None = _option(
        ("full", "kinetic", "overlap", "atom-block", "none"),
        "of --solver ot (default: full; for a given matrix, overlap)",
    )
    frontier: int | None = _number(
        None, int, 0, 1000, "K", "K orbitals on each side of the gap (default: HOMO and LUMO)"
    )
    gradient: bool = _switch("add the gradient")
    bond_orders: bool = _switch("add bond orders and valences")
    energy_partition: bool = _switch("add the energy by atom, pair and residue")
    mulliken: bool = _switch("add Mulliken's charges")
    max_iterations: int = _number(100, int, 1, 1e9, "N", "give up an SCF after N iterations in all")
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
            object.__setattr__(self, setting.name, self._parsed(setting))
        solver = self.solver or ("chebyshev" if self.temperature else next(iter(SOLVERS)))
        object.__setattr__(self, "solver", OTHER_NAMES.get(solver, solver))
        object.__setattr__(self, "guess", self.guess or ("diagonal" if self.basis else "lewis"))
        if self.basis and self.guess == "lewis":
            raise InputError("a Gaussian basis starts from atomic densities. Leave out --guess.")
        if self.solver == "bisalfa" and self.pattern in ("grow", "enhanced"):
            raise InputError(
                f"--solver bisalfa cannot take --pattern {self.pattern}. Use adaptive."
            )
        for name, (takes_effect, where) in _NEEDS.items():
            if getattr(self, name) != _DEFAULTS[name] and not takes_effect(self):
                raise InputError(f"{flag_of(name)} takes effect only {where}.")
        if self.basis and self.method in METHODS:
            raise InputError(
                f"{self.method.upper()} has a basis of its own. With --basis, choose --method hf "
                "or a functional, such as pbe."
            )
        if self.solver == "diagonalize" and self.threshold is not None:
            raise InputError("--solver diagonalize truncates nothing. Leave out --threshold.")
        if self.density_error is not None and self.threshold is not None:
            raise InputError(
                "--density-error sets the truncation by itself. Leave out --threshold."
            )
        if self.ot_preconditioner == "kinetic" and not self.basis:
            raise InputError("--ot-preconditioner kinetic needs the integrals of a --basis.")

    def _parsed(self, setting: Field) -> Any:
        value, details, flag = getattr(self, setting.name), setting.metadata, flag_of(setting.name)
        if value is None:
            return setting.default
        name = str(value).strip().lower()
        if setting.name == "basis" or setting.name == "method" and self.basis:
            if not _PYSCF_NAME.fullmatch(name):
                raise InputError(f"{flag} must be a name, not '{value}'.")
            return name
        if setting.name == "method" and name in _COMMON_GAUSSIAN_METHODS:
            raise InputError(f"--method {name} needs a basis, such as --basis 6-31g.")
        if setting.name == "solvent":
            return _solvent(name)
        if "choices" in details:
            return one_of(value, details["choices"], flag)
        if "names" in details:
            if not name:
                raise InputError(f"{flag} needs a file's name.")
            return name if name in details["names"] else str(value)
        if details["kind"] is bool:
            return _TRUTH[one_of(value, _TRUTH, flag)]
        number = (whole_number if details["kind"] is int else real_number)(value, flag)
        low, high = details["range"]
        if not low <= number <= high:
            raise InputError(f"{flag} must be between {low:g} and {high:g}, not {number:g}.")
        return number

    @property
    def dielectric(self) -> float | None:
        """None in vacuum."""
        return (
            None
            if self.solvent == "none"
            else float(_DIELECTRICS.get(str(self.solvent), self.solvent))
        )

    @property
    def pattern_file(self) -> Path | None:
        return None if self.pattern in (None, *PATTERNS) else Path(str(self.pattern))

    @property
    def has_fixed_pattern(self) -> bool:
        return self.pattern == "fock" or self.pattern_file is not None

    @property
    def guess_file(self) -> Path | None:
        return None if self.guess in GUESSES else Path(self.guess)

    @property
    def checkpoint_file(self) -> Path | None:
        """Where to save."""
        name = self.checkpoint or self.restart
        return Path(name) if name else None

    def check_for_scf(self, multiplicity: int) -> None:
        if multiplicity > 1 and (self.solver == "ot" or self.temperature):
            raise InputError("--solver ot and --temperature take closed shells only.")
        if self.solver == "ot" and (self.threshold, self.density_error) != (None, None):
            raise InputError(
                "--solver ot truncates nothing, and solves for no one Fock matrix. Leave out "
                "--threshold and --density-error."
            )

    def of_the_calculation(self, charge: int, multiplicity: int) -> dict[str, Any]:
        """What a result or checkpoint stores, so that it can be run again anywhere."""
        stated = {name: getattr(self, name) for name in SETTING_NAMES if name not in _OF_THE_JOB}
        file = self.pattern_file
        return (
            stated
            | {"charge": charge, "multiplicity": multiplicity}
            | ({"pattern": str(file.absolute())} if file else {})
        )


SETTING_NAMES = tuple(setting.name for setting in fields(Settings))
_DEFAULTS = {setting.name: setting.default for setting in fields(Settings)}

# Where a setting can take effect. Anywhere else it is an error.
_NEEDS: dict[str, tuple[Callable[[Settings], bool], str]] = {
    "pattern": (lambda s: s.solver not in ("ot", "diagonalize"), "with a sparse solver"),
    "temperature": (
        lambda s: s.solver in ("chebyshev", "diagonalize"),
        "with --solver chebyshev or diagonalize",
    ),
    "density_error": (lambda s: not s.temperature, "without --temperature"),
    "bounds": (lambda s: s.solver not in ("ot", "diagonalize"), "with a sparse solver"),
    "purifier": (
        lambda s: s.solver in ("canonical", "chebyshev", *MINIMIZERS) and not s.temperature,
        f"with the solvers canonical, chebyshev, {', '.join(MINIMIZERS)}, without --temperature",
    ),
    "chebyshev_order": (
        lambda s: s.solver == "chebyshev" and not s.temperature,
        "with --solver chebyshev, without --temperature",
    ),
    "cg_formula": (
        lambda s: s.solver in ("cg-dms", "lnv", "exponential"),
        "with --solver cg-dms, lnv or exponential",
    ),
    "cg_diis": (lambda s: s.solver in ("cg-dms", "lnv"), "with --solver cg-dms or lnv"),
    "full_convergence": (
        lambda s: s.solver in MINIMIZERS,
        f"with the solvers {', '.join(MINIMIZERS)}",
    ),
    "alpha_groups": (lambda s: s.solver == "bisalfa", "with --solver bisalfa"),
    "pattern_cutoff": (lambda s: s.pattern == "fock", "with --pattern fock"),
    "error_norm": (lambda s: s.density_error is not None, "with --density-error"),
    "ot_minimizer": (lambda s: s.solver == "ot", "with --solver ot"),
    "ot_preconditioner": (lambda s: s.solver == "ot", "with --solver ot"),
    "mixer": (
        lambda s: s.solver != "ot" and not s.temperature,
        "without --solver ot or --temperature",
    ),
    "level_shift": (
        lambda s: s.solver != "ot" and not s.temperature,
        "without --solver ot or --temperature",
    ),
    **dict.fromkeys(
        ("solvent", "gradient", "energy_partition", "mulliken"),
        (lambda s: not s.basis, "with a semiempirical method"),
    ),
    "threads": (lambda s: s.engine == "tiled" or s.threads == 1, "with --engine tiled"),
}
