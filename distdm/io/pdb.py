"""Protein Data Bank files.

The columns are read here and not by gemmi, which regroups atoms by residue and takes a damaged
coordinate for zero: results must follow the file's order, and errors must name the line.
"""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from distdm.errors import InputError
from distdm.io.files import iterate_lines, parse_number, replacing
from distdm.io.frames import PERIODIC_NOTE, choose_frame
from distdm.io.residues import (
    ALTERNATES_NOTE,
    STANDARD_RESIDUES,
    best_locations,
    check_hydrogens,
    labels_of,
)
from distdm.structure.atoms import Labels, Structure
from distdm.structure.elements import SYMBOLS, atomic_number

_log = logging.getLogger(__name__)

# Columns, from the wwPDB's format description 3.3.
_NAME, _LOCATION, _RESIDUE, _POSITION = slice(12, 16), 16, slice(17, 21), slice(21, 27)
_COORDINATES = (slice(30, 38), slice(38, 46), slice(46, 54))
_OCCUPANCY, _ELEMENT, _CELL_EDGE, _WIDTH = slice(54, 60), slice(76, 78), slice(6, 15), 80
_CHAIN, _NUMBER = slice(21, 22), slice(22, 27)
_OF_THE_OLD_ATOMS = ("HETATM", "ANISOU", "SIGATM", "SIGUIJ", "MODEL", "END", "MASTER", "NUMMDL")
_BONDI_ANGSTROM = {  # J. Phys. Chem. 68, 441 (1964)
    "H": 1.2, "C": 1.7, "N": 1.55, "O": 1.52, "F": 1.47, "Na": 2.27, "Mg": 1.73, "P": 1.8, "S": 1.8,
    "Cl": 1.75, "K": 2.75, "Zn": 1.39, "Br": 1.85, "I": 1.98,
}  # fmt: skip
_OTHER_RADIUS_ANGSTROM = 2.0

_CHARMM_IONS = {"SOD": "NA", "POT": "K", "CLA": "CL", "CAL": "CA", "LIT": "LI", "CES": "CS"}

Record = tuple[int, str]  # line number, and the line padded to full width


def read_pdb(path: Path, frame: int | None) -> Structure:
    models, periodic = _models(path)
    model = models[choose_frame(path, "model", len(models), frame)]
    records = _one_location(model)
    if len(records) < len(model):
        _log.warning(ALTERNATES_NOTE.format(path=path))
    columns = (_NAME, _RESIDUE, _CHAIN, _NUMBER)
    labels = Labels(*(np.array([line[c].strip() for _, line in records]) for c in columns))
    numbers = np.array([_element(path, record) for record in records])
    check_hydrogens(path, numbers, labels)
    positions = np.array([_position(path, record) for record in records])
    structure = Structure(numbers, positions, name=str(path), labels=labels)
    if periodic:
        _log.warning(PERIODIC_NOTE.format(path=path))
    return structure


def _models(path: Path) -> tuple[list[list[Record]], bool]:
    """And whether there is a cell."""
    models: list[list[Record]] = [[]]
    periodic = False
    for n, line in enumerate(iterate_lines(path), 1):
        kind = line.lstrip()[:6].upper()
        if kind.startswith(("ATOM", "HETATM")):
            if (
                len(line.rstrip()) < _COORDINATES[-1].stop
                or line[0].isspace()
                or "\t" in line.rstrip()
            ):
                raise InputError(
                    f"{path}, line {n}: the atom's record is cut short or shifted. Its coordinates "
                    "must fill columns 31 to 54."
                )
            models[-1].append((n, line.ljust(_WIDTH)))
        elif kind.rstrip() in ("MODEL", "ENDMDL", "END") and models[-1]:
            models.append([])
        elif kind == "CRYST1":  # an edge of 1 Å stands for no cell
            periodic = (parse_number(line[_CELL_EDGE]) or 0) > 1
    models = [model for model in models if model]
    if not models:
        raise InputError(f"{path} has no ATOM or HETATM records.")
    return models, periodic


def moved_pdb(source: Path, frame: int | None, structure: Structure) -> str:
    """The source's own records, of the model and the locations that were read, at other places."""
    records = _one_location(_models(source)[0][(frame or 1) - 1])
    places = dict(zip((n for n, _ in records), map(_coordinates, structure.positions), strict=True))
    first, last, lines = records[0][0], records[-1][0], []
    for n, line in enumerate(iterate_lines(source), 1):
        kind = line[:6].upper().rstrip()
        if n in places:
            lines.append(f"{line[:_LOCATION]} {line[_LOCATION + 1 : 30]}{places[n]}{line[54:]}")
        elif kind.startswith("TER"):
            lines += [line] * (first < n <= last + 1)
        elif line and not kind.startswith(("ATOM", *_OF_THE_OLD_ATOMS)):
            lines.append(line)
    return "\n".join([*lines, "END\n"])


def format_pdb(structure: Structure) -> str:
    rows = (
        f"{start}  1.00  0.00          {SYMBOLS[z].upper():>2}\n"
        for start, z in zip(_record_starts(structure), structure.numbers, strict=True)
    )
    return "".join(rows) + "END\n"


def write_pqr(path: Path, structure: Structure, charges: np.ndarray) -> None:
    """With a blank between all fields, as APBS reads it."""
    rows = zip(structure.numbers, structure.positions, charges, *labels_of(structure), strict=True)
    with replacing(path) as draft, draft.open("a") as file:
        for n, (z, (x, y, w), charge, name, residue, chain, number) in enumerate(rows, 1):
            radius = _BONDI_ANGSTROM.get(SYMBOLS[z], _OTHER_RADIUS_ANGSTROM)
            name, residue, number = (
                "".join(text.split())
                for text in (name or SYMBOLS[z], residue or "UNK", number or "1")
            )
            file.write(
                f"ATOM {n:6} {name:<4} {residue:<4} {chain:1} {number:>4} {x:9.3f} {y:9.3f} "
                f"{w:9.3f} {charge:8.4f} {radius:6.3f}\n"
            )
        file.write("END\n")


def _record_starts(structure: Structure) -> Iterator[str]:
    """Up to the coordinates' end. Numbers that are too long start again, as most programs have
    it."""
    rows = zip(structure.numbers, structure.positions, *labels_of(structure), strict=True)
    for n, (z, position, name, residue, chain, number) in enumerate(rows, 1):
        kind = "ATOM  " if residue in STANDARD_RESIDUES and residue != "HOH" else "HETATM"
        name = name if len(name) > 3 or len(SYMBOLS[z]) > 1 else f" {name}"
        number = number[-5:] if number[-1:].isalpha() else f"{number[-4:]} "
        labels = f"{name:<4.4} {residue:<4.4}{chain:1.1}{number:>5}"
        yield f"{kind}{n % 100_000:5} {labels}   {_coordinates(position)}"


def _coordinates(position: np.ndarray) -> str:
    text = "".join(f"{x:8.3f}" for x in position)
    if len(text) > 24:
        raise InputError(
            "the structure is too large for the columns of a PDB file. Write .xyz or .h5."
        )
    return text


def _residue(line: str) -> str:
    return line[_RESIDUE].strip().upper()


def _position(path: Path, record: Record) -> list[float | None]:
    n, line = record
    position = [parse_number(line[columns]) for columns in _COORDINATES]
    # A shifted record can still parse, as other numbers; its decimal points give it away.
    if None in position or len({line[columns].find(".") for columns in _COORDINATES}) > 1:
        raise InputError(
            f"{path}, line {n}: columns 31 to 54 must hold three coordinates, eight columns each, "
            f"not '{line[30:54]}'."
        )
    return position


def _one_location(records: list[Record]) -> list[Record]:
    sites = [
        (line[_POSITION], line[_LOCATION].strip(), parse_number(line[_OCCUPANCY]) or 0.0)
        for _, line in records
    ]
    return [
        record for record, is_kept in zip(records, best_locations(sites), strict=True) if is_kept
    ]


def _element(path: Path, record: Record) -> int:
    n, line = record
    stated = line[_ELEMENT].strip()
    symbol = stated if stated.isalpha() else _symbol_from_name(line[_NAME], _residue(line))
    number = atomic_number(symbol)
    if number is None:
        raise InputError(
            f"{path}, line {n}: '{symbol}' (atom '{line[_NAME].strip()}') is not an element. "
            "Write its element in columns 77 and 78."
        )
    return number


def _symbol_from_name(name: str, residue: str) -> str:
    letters = name.upper().strip().lstrip("0123456789")
    if residue in STANDARD_RESIDUES or residue[1:] in STANDARD_RESIDUES and len(residue) == 4:
        return letters[:1]
    ion = letters.rstrip("+-0123456789")
    if ion == residue.rstrip("+-0123456789") and (ion in _CHARMM_IONS or atomic_number(ion)):
        return _CHARMM_IONS.get(ion, ion)
    # A two-letter element starts in the first column, as does any name of four characters.
    two_letters = name[0].isalpha() and name[3] == " " and not letters.startswith("H")
    if letters[:2] in ("CL", "BR") or two_letters and atomic_number(letters[:2]):
        return letters[:2]
    return letters[:1]
