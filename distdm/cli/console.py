"""All that the commands print. Only rank 0 speaks, and every line is flushed."""

import logging
import os
import sys
from typing import TextIO

_speaking = True
# A file's name or contents could otherwise steer the terminal.
_VISIBLE = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160)) if code != ord("\n")}


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"note: {record.getMessage()}")


def start(speaking: bool) -> None:
    global _speaking
    _speaking = speaking
    logger = logging.getLogger("distdm")
    logger.setLevel(logging.INFO)
    logger.handlers = [_Notes()]


def say(text: str = "") -> None:
    _write(sys.stdout, text)


def complain(text: str) -> None:
    _write(sys.stderr, f"error: {text}")


def _write(stream: TextIO, text: str) -> None:
    if not _speaking:
        return
    encoding = stream.encoding or "utf-8"
    printable = text.translate(_VISIBLE).encode(encoding, "backslashreplace").decode(encoding)
    try:
        print(printable, file=stream, flush=True)
    except BrokenPipeError:  # the reader has left, as `head` does; the result files are still due
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
