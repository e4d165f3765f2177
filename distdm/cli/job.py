"""What `scf` and `optimize` do alike, before and after the work."""

import time
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from distdm.cli import console, launcher, signals
from distdm.cli.arguments import given_settings
from distdm.cli.serial import describe, inputs_of
from distdm.io.files import check_outputs
from distdm.io.pdb import write_pqr
from distdm.io.results import write_json
from distdm.io.structures import read_job
from distdm.parallel import Comm, on_root
from distdm.scf.result import ScfResult
from distdm.settings import LONGEST_SECONDS, Settings
from distdm.structure.atoms import Structure

_SLURM_MARGIN_SECONDS = 5.0  # for the ranks to exit, and the job's script to requeue it


def begin(
    arguments: Namespace, comm: Comm, own_outputs: list[Path | None]
) -> tuple[Structure, Settings]:
    """Reads the input, and finds what is wrong with it or with the outputs."""
    structure, stored = on_root(comm, lambda: read_job(arguments.input, arguments.frame))
    settings = Settings(**stored | given_settings(arguments))
    if not settings.checkpoint_file:
        signals.release()
    outputs = [*own_outputs, arguments.json, arguments.pqr, settings.checkpoint_file]
    on_root(
        comm,
        lambda: check_outputs(inputs_of(arguments, settings), [path for path in outputs if path]),
    )
    console.say(on_root(comm, lambda: describe(structure, settings)))
    solvent = f"solvent {settings.solvent}, " * bool(settings.dielectric)
    console.say(
        f"{'/'.join(filter(None, (settings.method.upper(), settings.basis)))}, "
        f"{solvent}accuracy {settings.accuracy}, solver {settings.solver}, "
        f"engine {settings.engine}, {comm.size} rank{'s' * (comm.size > 1)}\n"
    )
    if settings.checkpoint_file:
        settings = replace(
            settings, time_limit=on_root(comm, lambda: _time_left(arguments, settings))
        )
    return structure, settings


def write_numbers(
    arguments: Namespace, structure: Structure, result: ScfResult, comm: Comm
) -> None:
    if arguments.json:
        on_root(comm, lambda: write_json(arguments.json, result))
    if arguments.pqr and result.converged:
        charges = (
            result.atomic_charges if result.mulliken_charges is None else result.mulliken_charges
        )
        on_root(comm, lambda: write_pqr(arguments.pqr, structure, charges))


def _time_left(arguments: Namespace, settings: Settings) -> float | None:
    """--time-limit counts from the start of the process."""
    spent = time.perf_counter() - arguments.began
    limits = [] if settings.time_limit is None else [settings.time_limit - spent]
    if (left := launcher.slurm_seconds_left()) is not None:
        console.say(f"note: SLURM ends this job in {left:.0f} s")
        limits.append(left - _SLURM_MARGIN_SECONDS)
    return min(max(min(limits), 0.0), LONGEST_SECONDS) if limits else None
