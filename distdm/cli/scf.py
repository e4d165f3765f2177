"""The `scf` command."""

import time
from argparse import Namespace
from dataclasses import replace

from distdm.cli import console, launcher, scf_log, signals
from distdm.cli.arguments import given_settings
from distdm.cli.dry_run import dry_run
from distdm.cli.serial import describe, inputs_of
from distdm.errors import ConvergenceError
from distdm.io.files import check_outputs
from distdm.io.results import summary_of, write_json, write_result
from distdm.io.structures import check_hdf5_name, read_job
from distdm.parallel import Comm, on_root
from distdm.scf.run import run_scf
from distdm.settings import LONGEST_SECONDS, Settings

_SLURM_MARGIN_SECONDS = 5.0  # for the ranks to exit, and the job's script to requeue it


def scf(arguments: Namespace, comm: Comm) -> None:
    structure, stored = on_root(comm, lambda: read_job(arguments.input, arguments.frame))
    settings = Settings(**stored | given_settings(arguments))
    if not settings.checkpoint_file:
        signals.release()
    outputs = [
        path for path in (arguments.output, arguments.json, settings.checkpoint_file) if path
    ]
    on_root(comm, lambda: check_outputs(inputs_of(arguments, settings), outputs))
    if arguments.output:
        on_root(comm, lambda: check_hdf5_name(arguments.output))
    console.say(on_root(comm, lambda: describe(structure, settings)))
    console.say(
        f"{'/'.join(filter(None, (settings.method.upper(), settings.basis)))}, "
        f"accuracy {settings.accuracy}, solver {settings.solver}, "
        f"engine {settings.engine}, {comm.size} rank{'s' * (comm.size > 1)}\n"
    )
    if arguments.dry_run:
        dry_run(structure, settings, comm, arguments.json)
        return
    if settings.checkpoint_file:
        settings = replace(
            settings, time_limit=on_root(comm, lambda: _time_left(arguments, settings))
        )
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
    if arguments.json:
        on_root(comm, lambda: write_json(arguments.json, result))
    if arguments.output:
        stated = settings.of_the_calculation(result.charge)
        summary = summary_of(result)
        if result.frontier_orbitals is not None:
            summary["frontier_orbitals"] = result.frontier_orbitals
        write_result(arguments.output, structure, stated, summary, result.history, result.density)
    if failure:
        raise failure


def _time_left(arguments: Namespace, settings: Settings) -> float | None:
    """--time-limit counts from the start of the process."""
    spent = time.perf_counter() - arguments.began
    limits = [] if settings.time_limit is None else [settings.time_limit - spent]
    if (left := launcher.slurm_seconds_left()) is not None:
        console.say(f"note: SLURM ends this job in {left:.0f} s")
        limits.append(left - _SLURM_MARGIN_SECONDS)
    return min(max(min(limits), 0.0), LONGEST_SECONDS) if limits else None
