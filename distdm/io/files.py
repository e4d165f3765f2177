"""Reading text however it was saved, and writing files without ever damaging one."""

import codecs
import gzip
import io
import os
import re
import secrets
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from distdm.errors import InputError

_GZIP_SIGNATURE = b"\x1f\x8b"
_BYTE_ORDER_MARKS = (  # UTF-32's begin with UTF-16's, so they come first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_AS_LEGACY = "distdm.legacy"
_CHARACTERS_AT_ONCE = 2**20
_LONGEST_LINE = 10**7
_LINE_END = re.compile(r"\r*\n|\r")
_LOOK_ALIKES = {0x2212: "-", 0xA0: " ", 0x202F: " ", 0xFEFF: None, 0x200B: None}
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][+-]?[0-9]+)?")


def cause(error: Exception) -> str:
    """The system's words for what went wrong, without the path and the library's details."""
    number = getattr(error, "errno", None)
    return os.strerror(number).lower() if number else " ".join(str(error).split())


def iterate_lines(path: Path) -> Iterator[str]:
    """Unpacked if gzipped, and decoded. Only ASCII carries meaning in the formats that we read, so
    a legacy code page needs no guess."""
    try:
        with path.open("rb") as raw:
            stream: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == _GZIP_SIGNATURE else raw
            encoding = _encoding_of(stream.peek(4))
            with io.TextIOWrapper(stream, encoding, errors=_AS_LEGACY, newline="") as text:
                rest = ""
                while block := text.read(_CHARACTERS_AT_ONCE):
                    whole = rest + (block if block.isascii() else block.translate(_LOOK_ALIKES))
                    if "\0" in whole.rstrip("\0"):
                        raise InputError(f"{path} is not a text file, or is damaged.")
                    settled = whole.rstrip("\r")  # the next block may begin with its line feed
                    *lines, rest = _LINE_END.split(settled)
                    rest += whole[len(settled) :]
                    if len(rest) > _LONGEST_LINE:
                        raise InputError(
                            f"{path} has a line of over {_LONGEST_LINE:,} characters, which is "
                            "the limit."
                        )
                    yield from lines
                yield rest.rstrip("\r\0\x1a")
    except (OSError, EOFError, zlib.error, UnicodeError) as error:
        raise InputError(f"cannot read {path}: {cause(error)}.") from None


def _encoding_of(head: bytes) -> str:
    for mark, name in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return name
    if b"\0" in head[:2]:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8"


def _as_legacy(error: Any) -> tuple[str, int]:
    """Bytes that are not UTF-8, as Windows' western code page has them."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_LEGACY, _as_legacy)


def parse_number(word: str) -> float | None:
    """A decimal number, with Fortran's D exponent too; None for anything else, such as NaN."""
    word = word.strip()
    return float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else None


def check_outputs(inputs: list[Path], outputs: list[Path]) -> None:
    """Find out now, not after hours, that an output cannot or must not be written."""
    for n, path in enumerate(outputs):
        if any(_same_file(path, other) for other in inputs):
            raise InputError(
                f"{path} is the input, which is never overwritten. Name another output."
            )
        with writing(path):
            if not _is_stream(path) and any(_same_file(path, other) for other in outputs[:n]):
                raise InputError(f"{path} is named for two outputs. Give each its own file.")
            if path.is_dir():
                raise InputError(f"cannot write {path}: it is a folder. Name a file.")
            if path.exists() and not os.access(path, os.W_OK):
                raise InputError(f"cannot write {path}: it is read-only.")
            if not _is_stream(path):
                draft = draft_of(path)
                draft.touch(exist_ok=False)
                draft.unlink()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal, or HDF5's, into our error."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot write {path}: {cause(error)}.") from None


def draft_of(path: Path) -> Path:
    """A new name beside the file that `path` leads to."""
    target = Path(os.path.realpath(path))
    return target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to. It takes the place of `path` only once it is whole and on the disk."""
    with writing(path):
        if _is_stream(path):
            yield path
            return
        draft = draft_of(path)
        try:
            yield draft
            with draft.open("rb") as file:
                os.fsync(file.fileno())
            if path.exists():
                draft.chmod(path.stat().st_mode)
            draft.replace(os.path.realpath(path))
            _sync_folder(draft.parent)
        finally:
            draft.unlink(missing_ok=True)


def remove_drafts(path: Path) -> None:
    """Those that a killed job has left behind."""
    pattern = re.escape(draft_of(path).name.rsplit(".", 2)[0]) + r"\.[0-9a-f]{8}\.part"
    with suppress(OSError):
        for sibling in draft_of(path).parent.iterdir():
            if re.fullmatch(pattern, sibling.name):
                sibling.unlink()


def _sync_folder(folder: Path) -> None:
    """Makes a rename outlast a power cut, on the file systems that allow it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _is_stream(path: Path) -> bool:
    """A pipe or a device such as /dev/stdout, which must not be renamed over."""
    return path.exists() and (
        not path.is_file() or path.parts[:2] == ("/", "dev") and path.is_symlink()
    )


def _same_file(a: Path, b: Path) -> bool:
    if os.path.exists(a) and os.path.exists(b):
        return a.samefile(b)
    return os.path.realpath(a) == os.path.realpath(b)
