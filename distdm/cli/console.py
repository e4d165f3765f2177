"""All that the commands print. Only rank 0 speaks, and every line is flushed."""

import logging
import os
import sys
import threading
from pathlib import Path
from typing import TextIO

from distdm import progress
from distdm.cli.progress_bar import Bar, Lines

_speaking = True
_has_bar = False
_turn = threading.RLock()  # the bar is drawn from a thread of its own
_CLEAR_LINE = "\r\x1b[K"
# A file's name or contents could otherwise steer the terminal.
_VISIBLE = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160)) if code != ord("\n")}


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        kind = "warning" if record.levelno >= logging.WARNING else "note"
        say(f"{kind}: {record.getMessage()}")


def start(speaking: bool) -> None:
    global _speaking
    _speaking = speaking
    logger = logging.getLogger("distdm")
    logger.setLevel(logging.INFO)
    logger.handlers = [_Notes(logging.INFO)]
    logger = logging.getLogger(progress.LOGGER)
    logger.setLevel(logging.DEBUG)
    logger.handlers = [Bar(_draw) if speaking and _is_terminal() else Lines(say)]


def say(text: str = "") -> None:
    _write(sys.stdout, text)


def complain(text: str) -> None:
    _write(sys.stderr, f"error: {text}")


def _write(stream: TextIO, text: str) -> None:
    if not _speaking:
        return
    encoding = stream.encoding or "utf-8"
    printable = text.translate(_VISIBLE).encode(encoding, "backslashreplace").decode(encoding)
    with _turn:
        _draw("")
        _send(stream, f"{printable}\n")


def _draw(bar: str) -> None:
    """Over the last one."""
    global _has_bar
    with _turn:
        if bar or _has_bar:
            _has_bar = bool(bar)
            _send(sys.stdout, _CLEAR_LINE + bar)


def _send(stream: TextIO, text: str) -> None:
    try:
        stream.write(text)
        stream.flush()
    except BrokenPipeError:  # the reader has left, as `head` does; the result files are still due
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _is_terminal() -> bool:
    """Open MPI gives its ranks a terminal wherever its own output goes, so ask the launcher."""
    if not sys.stdout.isatty() or os.environ.get("TERM") == "dumb":
        return False
    process = Path("/proc/self")
    try:
        while b"OMPI_COMM_WORLD_RANK=" in (process / "environ").read_bytes():
            parent = (process / "stat").read_text().rpartition(")")[2].split()[1]
            process = Path("/proc", parent)
        return os.readlink(process / "fd/1").startswith(("/dev/pts/", "/dev/tty"))
    except OSError:
        return False
