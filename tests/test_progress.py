"""The progress bar on a terminal, and its plain lines in a log."""

import contextlib
import logging
import os
import pty
import re
import subprocess

import pytest
from launch import ENVIRONMENT, python_on
from support import structure_file

from distdm import progress
from distdm.cli import progress_bar

# Every iteration outlasts the bar's patience.
SLOW_JOB = """import sys, time
from distdm.cli import main, progress_bar, scf_log
progress_bar._QUIET_SECONDS = progress_bar._REDRAW_SECONDS = 0.01
show = scf_log.RowPrinter.__call__
scf_log.RowPrinter.__call__ = lambda *row: (time.sleep(0.1), show(*row))
sys.exit(main.main(["scf", sys.argv[1]]))"""


def test_steps_left_at_a_steady_rate():
    assert progress.steps_left([1.0, 0.1, 0.01], 2e-6) == 4
    assert progress.steps_left([1.0, 2.0], 1e-6) is None


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_bar_on_a_terminal_and_none_in_a_log(python, ranks):
    words = ["-c", SLOW_JOB, structure_file("cyanamide")]
    ours, theirs = pty.openpty()
    shown, environment = b"", ENVIRONMENT | {"TERM": "xterm"}
    with subprocess.Popen(
        [*python_on(ranks), *words], stdin=subprocess.DEVNULL, stdout=theirs, env=environment
    ):
        os.close(theirs)
        with contextlib.suppress(OSError):  # the job has closed the terminal
            while block := os.read(ours, 4096):
                shown += block
    os.close(ours)
    assert re.search(rb"SCF \[#+\.+\] \d+ s, about \d+ s left", shown)
    on_screen = [line.rpartition("\x1b[K")[2] for line in shown.decode().split("\n")]
    log = python(*words, ranks=ranks, env={"TERM": "xterm"}).stdout
    assert "\x1b" not in log
    assert [line[:20].strip() for line in on_screen] == [x[:20].strip() for x in log.split("\n")]


def test_a_log_gets_a_line_a_minute(monkeypatch, caplog):
    said, clock = [], iter(range(0, 1000, 25))
    monkeypatch.setattr(progress_bar, "monotonic", lambda: next(clock))
    caplog.set_level(logging.DEBUG, progress.LOGGER)
    monkeypatch.setattr(
        logging.getLogger(progress.LOGGER), "handlers", [progress_bar.Lines(said.append)]
    )
    with progress.task("SCF") as advance:
        for done in range(1, 8):
            with progress.task("inner"):
                pass
            advance(done, 8 - done)
    assert said == ["note: SCF: about 2 min left", "note: SCF: about 50 s left"]
