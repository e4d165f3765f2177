"""SDF and MOL files, V2000 and V3000. ASE's reader would drop their charges."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from distdm.errors import InputError
from distdm.io.files import iterate_lines, parse_number
from distdm.io.frames import choose_frame
from distdm.structure.atoms import Structure
from distdm.structure.elements import SYMBOLS, atomic_number

_COUNTS_LINE, _V3000 = 3, "M  V30 "
_CHARGE_CODES, _RADICAL_CODE = {1: 3, 2: 2, 3: 1, 5: -1, 6: -2, 7: -3}, 4
_VALENCES, _AROMATIC = {"C": 4, "N": 3, "O": 2}, 4


class _Table(NamedTuple):
    lines: range  # those of the atoms
    atoms: list[list[str]]  # symbol, x, y, z
    bonds: list[list[int]]  # atom, atom, order; counted from 1
    charges: dict[int, int]
    radicals: dict[int, int]  # 2 for a doublet, 3 for a triplet


def read_sdf(path: Path, frame: int | None) -> Structure:
    records = _records(path)
    record = records[choose_frame(path, "molecule", len(records), frame)]
    table = _table(path, record)
    numbers = [atomic_number(atom[0]) for atom in table.atoms]
    positions = [[parse_number(word) for word in atom[1:]] for atom in table.atoms]
    for n, (number, position) in enumerate(zip(numbers, positions, strict=True)):
        if number is None or None in position or len(position) != 3:
            found = record[table.lines[n]].strip()[:80]
            raise InputError(
                f"{path}: atom {n + 1} needs an element and three coordinates, not '{found}'."
            )
    if record[1][20:22].upper() == "2D" and len(numbers) > 2:
        raise InputError(
            f"{path} is a 2D drawing. Give it 3D coordinates, with RDKit or Open Babel."
        )
    _check_hydrogens(path, np.array(numbers), table)
    unpaired = sum(max(code - 1, 0) for code in table.radicals.values())
    state = sum(table.charges.values()), unpaired + 1 if unpaired else None
    return Structure(np.array(numbers), np.array(positions), *state, str(path))


def moved_sdf(source: Path, frame: int | None, structure: Structure) -> str:
    record = _records(source)[(frame or 1) - 1]
    for n, position in zip(_table(source, record).lines, structure.positions, strict=True):
        if record[n].upper().startswith(_V3000):
            words = record[n][len(_V3000) :].split()
            record[n] = _V3000 + " ".join([*words[:2], *(f"{x:.6f}" for x in position), *words[5:]])
        else:
            record[n] = "".join(f"{x:10.4f}" for x in position) + record[n][30:]
    return "\n".join(record).rstrip() + "\n\n$$$$\n"


def _records(path: Path) -> list[list[str]]:
    records: list[list[str]] = [[]]
    for line in iterate_lines(path):
        if line.strip() == "$$$$":
            records.append([])
        else:
            records[-1].append(line)
    if not (records := [record for record in records if any(map(str.strip, record))]):
        raise InputError(f"{path} is empty.")
    return records


def _table(path: Path, record: list[str]) -> _Table:
    lines = [line.upper() for line in record]
    try:
        return _v3000(lines) if "V3000" in lines[_COUNTS_LINE] else _v2000(lines)
    except (ValueError, IndexError) as error:
        raise InputError(
            f"{path} is cut short, or is no SDF file: after three header lines it must count its "
            f"atoms and bonds, and list them ({str(error)[:80]})."
        ) from None


def _v2000(record: list[str]) -> _Table:
    atoms, bonds = int(record[_COUNTS_LINE][:3]), int(record[_COUNTS_LINE][3:6])
    lines = range(_COUNTS_LINE + 1, _COUNTS_LINE + 1 + atoms)
    rows = [record[n] for n in lines]
    codes = {n: int(row[36:39].strip() or 0) for n, row in enumerate(rows, 1)}
    listed: dict[str, dict[int, int]] = {"M  CHG": {}, "M  RAD": {}}
    for line in record[lines.stop + bonds :]:
        if line[:6] in listed:
            values = list(map(int, line[9:].split()))
            listed[line[:6]].update(zip(values[::2], values[1::2], strict=True))
        elif line.startswith("M  END"):
            break
    else:
        raise ValueError("there is no 'M  END'")
    charges, radicals = listed.values()
    if not (charges or radicals):  # either list overrides the atoms' own codes
        charges = {n: _CHARGE_CODES[code] for n, code in codes.items() if code in _CHARGE_CODES}
        radicals = {n: 2 for n, code in codes.items() if code == _RADICAL_CODE}
    return _Table(
        lines,
        [[row[30:34].strip(), row[:10], row[10:20], row[20:30]] for row in rows],
        [[int(record[lines.stop + n][i : i + 3]) for i in (0, 3, 6)] for n in range(bonds)],
        charges,
        radicals,
    )


def _v3000(record: list[str]) -> _Table:
    content = [" ".join(line.removeprefix(_V3000).split()) for line in record]
    if any(line.startswith(_V3000) and line.rstrip().endswith("-") for line in record):
        raise ValueError("continued lines are not read")

    def block(name: str) -> range:
        return range(content.index(f"BEGIN {name}") + 1, content.index(f"END {name}"))

    rows = [content[n].split() for n in block("ATOM")]
    for words in map(str.split, content[_COUNTS_LINE : block("ATOM").start]):
        if words[:1] == ["COUNTS"] and int(words[1]) != len(rows):
            raise ValueError(f"{words[1]} atoms announced, but {len(rows)} found")
    place = {row[0]: n for n, row in enumerate(rows, 1)}
    options = [dict(word.partition("=")[::2] for word in row[6:]) for row in rows]
    charges, radicals = (
        {n: int(o[key]) for n, o in enumerate(options, 1) if key in o} for key in ("CHG", "RAD")
    )
    bonds = [content[n].split() for n in (block("BOND") if "BEGIN BOND" in content else ())]
    links = [[place.get(bond[2], 0), place.get(bond[3], 0), int(bond[1])] for bond in bonds]
    return _Table(block("ATOM"), [[row[1], *row[2:5]] for row in rows], links, charges, radicals)


def _check_hydrogens(path: Path, numbers: np.ndarray, table: _Table) -> None:
    """The format lets them be implied."""
    bonding = dict.fromkeys(range(1, numbers.size + 1), 0.0)
    for *ends, order in table.bonds:
        for end in ends:
            if end not in bonding:
                raise InputError(f"{path} has a bond to atom {end}, which does not exist.")
            bonding[end] += 1.5 if order == _AROMATIC else order
    for n, number in enumerate(numbers, 1):
        is_plain = table.bonds and not table.charges.get(n) and not table.radicals.get(n)
        if is_plain and bonding[n] + 0.5 < _VALENCES.get(SYMBOLS[number], 0):
            raise InputError(
                f"{path} leaves out hydrogens, as on atom {n}. Add them first, with RDKit or Open "
                "Babel."
            )
