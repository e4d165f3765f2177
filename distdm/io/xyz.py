"""XYZ and extended XYZ files."""

import logging
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distdm.errors import InputError
from distdm.io.files import iterate_lines, parse_number, writing
from distdm.io.frames import PERIODIC_NOTE, choose_frame
from distdm.structure.atoms import Structure
from distdm.structure.elements import SYMBOLS, atomic_number

_log = logging.getLogger(__name__)

_COUNT = re.compile(r"\s*([0-9]{1,18})\s*(atoms?\s*)?", re.IGNORECASE)
_KEY_VALUE = re.compile(r'(?<!\S)(\w+)\s*=\s*(?:"([^"]*)"|([^\s,;]+))')
_LABEL = re.compile(r"([A-Za-z]{1,2})(?:[0-9_'*(-]\S*)?")
_ATOM_FORM = "an element and three coordinates, such as 'O 0.0 0.0 0.117'"


class _Frame(NamedTuple):
    comment: str
    lines: range


def read_xyz(path: Path, frame: int | None) -> Structure:
    lines = list(iterate_lines(path))
    while lines and not lines[-1].strip():
        lines.pop()
    frames = _find_frames(path, lines)
    comment, rows = frames[choose_frame(path, "frame", len(frames), frame)]
    keys = _keys(comment)
    if "lattice" in keys and "t" in keys.get("pbc", "T").lower():
        _log.warning(PERIODIC_NOTE.format(path=path))
    table = {n: _fields(lines[n]) for n in rows if lines[n].strip()}
    species, first = _columns(path, keys.get("properties"), list(table.values()))
    numbers, positions = [], []
    for n, fields in table.items():
        where = f"{path}, line {n + 1}"
        position = [parse_number(word) for word in fields[first : first + 3]]
        if len(position) < 3 or None in position or species >= len(fields):
            raise InputError(
                f"{where}: expected {_ATOM_FORM}, but found '{lines[n].strip()[:80]}'."
            )
        number = _element(fields[species])
        if number is None:
            raise InputError(f"{where}: '{fields[species][:20]}' is not an element.")
        numbers.append(number)
        positions.append(position)
    charge: Any = keys.get("charge", keys.get("total_charge"))
    multiplicity: Any = keys.get("multiplicity", keys.get("mult"))
    return Structure(np.array(numbers), np.array(positions), charge, multiplicity, str(path))


def format_xyz(structure: Structure, comment: str, names: list[str] | None = None) -> str:
    names = names or [SYMBOLS[number] for number in structure.numbers]
    atoms = zip(names, structure.positions.tolist(), strict=True)
    rows = (f"{name:<2} {x:12.6f} {y:12.6f} {z:12.6f}\n" for name, (x, y, z) in atoms)
    return f"{len(structure)}\n{comment}\n{''.join(rows)}"


def moved_xyz(source: Path, frame: int | None, structure: Structure, comment: str) -> str:
    """With the source's own names for the atoms."""
    lines = list(iterate_lines(source))
    own_comment, rows = _find_frames(source, lines)[(frame or 1) - 1]
    table = [_fields(lines[n]) for n in rows if lines[n].strip()]
    species, _ = _columns(source, _keys(own_comment).get("properties"), table)
    return format_xyz(structure, comment, [fields[species] for fields in table])


def append_frame(path: Path, structure: Structure, comment: str, is_first: bool) -> None:
    with writing(path), path.open("w" if is_first else "a") as file:
        file.write(format_xyz(structure, comment))


def _keys(comment: str) -> dict[str, str]:
    return {key.lower(): quoted or bare for key, quoted, bare in _KEY_VALUE.findall(comment)}


def _find_frames(path: Path, lines: list[str]) -> list[_Frame]:
    frames: list[_Frame] = []
    n = 0
    while n < len(lines):
        if not lines[n].strip() or lines[n].lstrip().startswith("#"):
            n += 1
            continue
        header = _COUNT.fullmatch(lines[n])
        if not header and not frames:
            return [_Frame("", range(n, len(lines)))]
        if not header:
            raise InputError(
                f"{path}, line {n + 1}: after the atoms announced, the file goes on with "
                f"'{lines[n].strip()[:80]}'. Correct the number of atoms, or remove the line."
            )
        announced, end, found = int(header[1]), n + 2, 0
        while found < announced and end < len(lines) and not _COUNT.fullmatch(lines[end]):
            found += bool(lines[end].strip())
            end += 1
        if found == announced - 1 and n + 1 < len(lines) and _is_atom(lines[n + 1]):
            frames.append(_Frame("", range(n + 1, end)))  # the comment line is missing
        elif found < announced:
            raise InputError(
                f"{path}, line {n + 1}: {announced} atoms announced, but {found} found. "
                "Is the file cut short?"
            )
        else:
            frames.append(
                _Frame(lines[n + 1] if announced else "", range(n + 2, min(end, len(lines))))
            )
        n = end
    if not frames:
        raise InputError(f"{path} is empty.")
    return frames


def _fields(line: str) -> list[str]:
    """Split at blanks or semicolons; at commas only where they cannot be decimal commas."""
    fields = line.replace(";", " ").split()
    if "," in line and (len(fields) == 1 or fields[0].endswith(",")):
        return line.replace(",", " ").split() if "." in line or line.count(",") == 3 else fields
    return fields


def _is_atom(line: str) -> bool:
    fields = _fields(line)
    return (
        len(fields) >= 4
        and bool(_element(fields[0]))
        and None not in map(parse_number, fields[1:4])
    )


def _element(word: str) -> int | None:
    """From a symbol, a label such as C12, or an atomic number."""
    if label := _LABEL.fullmatch(word):
        return atomic_number(label[1])
    number = parse_number(word)
    return int(number) if number in range(1, len(SYMBOLS)) and number is not None else None


def _columns(path: Path, properties: str | None, table: list[list[str]]) -> tuple[int, int]:
    """The columns of the element and of x."""
    if properties is None:
        # GAMESS puts the nuclear charge between them.
        charged = all(len(f) == 5 and parse_number(f[1]) == _element(f[0]) for f in table)
        return 0, 1 + charged
    words = properties.lower().split(":")
    starts, column = {}, 0
    for name, width in zip(words[::3], words[2::3], strict=False):
        if not _COUNT.fullmatch(width):
            break
        starts[name] = column
        column += int(re.sub(r"\D", "", width))
    species = starts.get("species", starts.get("z"))
    if species is None or "pos" not in starts:
        raise InputError(f"{path}: Properties={properties[:80]} must name 'species' and 'pos'.")
    return species, starts["pos"]
