"""Protein Data Bank files.

The columns are read here and not by gemmi, which regroups atoms by residue and takes a damaged
coordinate for zero: results must follow the file's order, and errors must name the line.
"""

import logging
from collections import defaultdict
from pathlib import Path

import numpy as np

from distdm.errors import InputError
from distdm.io.files import iterate_lines, parse_number
from distdm.io.frames import PERIODIC_NOTE, choose_frame
from distdm.structure.atoms import Structure
from distdm.structure.elements import HYDROGEN, SYMBOLS, atomic_number

_log = logging.getLogger(__name__)

# Columns, from the wwPDB's format description 3.3.
_NAME, _LOCATION, _RESIDUE, _POSITION = slice(12, 16), 16, slice(17, 21), slice(21, 27)
_COORDINATES = (slice(30, 38), slice(38, 46), slice(46, 54))
_OCCUPANCY, _ELEMENT, _CELL_EDGE, _WIDTH = slice(54, 60), slice(76, 78), slice(6, 15), 80
_MOST_ATOMS, _COORDINATE_RANGE = 99_999, (-999.999, 9999.999)  # what those columns hold

# In these, which all have hydrogens, a name's first letter is its element: CA is not calcium.
_STANDARD_RESIDUES = frozenset(
    """ALA ARG ASN ASP CYS GLN GLU GLY HIS ILE LEU LYS MET PHE PRO SER THR TRP TYR VAL
    ASH CYM CYX GLH HID HIE HIP HSD HSE HSP LYN ACE NME NMA
    A C G U DA DC DG DT HOH WAT SOL TIP3""".split()  # noqa: SIM905
)
_CHARMM_IONS = {"SOD": "NA", "POT": "K", "CLA": "CL", "CAL": "CA", "LIT": "LI", "CES": "CS"}

Record = tuple[int, str]  # line number, and the line padded to full width


def read_pdb(path: Path, frame: int | None) -> Structure:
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
    records = _one_location(path, models[choose_frame(path, "model", len(models), frame)])
    numbers = np.array([_element(path, record) for record in records])
    if HYDROGEN not in numbers and any(_residue(line) in _STANDARD_RESIDUES for _, line in records):
        raise InputError(
            f"{path} has no hydrogens. Add them first, with PDBFixer, pdb2pqr or MOPAC's ADD-H."
        )
    positions = np.array([_position(path, record) for record in records])
    structure = Structure(numbers, positions, name=str(path))
    if periodic:
        _log.warning(PERIODIC_NOTE.format(path=path))
    return structure


def format_waters_as_pdb(structure: Structure) -> str:
    """For atoms that come as O, H, H."""
    low, high = _COORDINATE_RANGE
    if (
        len(structure) > _MOST_ATOMS
        or structure.positions.min() < low
        or structure.positions.max() > high
    ):
        raise InputError(
            "the cluster is too large for the columns of a PDB file. Write .xyz or .h5."
        )
    rows = []
    for n, (x, y, z) in enumerate(structure.positions):
        name, symbol = ("O", "H1", "H2")[n % 3], SYMBOLS[structure.numbers[n]]
        chain, residue = divmod(n // 3, 9999)
        rows.append(
            f"HETATM{n + 1:5}  {name:<3} HOH {chr(ord('A') + chain)}{residue + 1:4}    "
            f"{x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00          {symbol:>2}\n"
        )
    return "".join(rows) + "END\n"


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


def _one_location(path: Path, records: list[Record]) -> list[Record]:
    """Of each residue's alternate locations, the one of highest occupancy."""
    occupancies: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for _, line in records:
        if line[_LOCATION] != " ":
            occupancy = parse_number(line[_OCCUPANCY]) or 0.0
            occupancies[line[_POSITION]][line[_LOCATION]].append(occupancy)
    best = {
        residue: max(
            (np.mean(values).round(6), -n, label) for n, (label, values) in enumerate(found.items())
        )[2]
        for residue, found in occupancies.items()
    }
    kept = [(n, line) for n, line in records if line[_LOCATION] in (" ", best.get(line[_POSITION]))]
    if len(kept) < len(records):
        _log.warning(f"{path} has alternate locations: using those of highest occupancy.")
    return kept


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
    if residue in _STANDARD_RESIDUES or residue[1:] in _STANDARD_RESIDUES and len(residue) == 4:
        return letters[:1]
    ion = letters.rstrip("+-0123456789")
    if ion == residue.rstrip("+-0123456789") and (ion in _CHARMM_IONS or atomic_number(ion)):
        return _CHARMM_IONS.get(ion, ion)
    # A two-letter element starts in the first column, as does any name of four characters.
    two_letters = name[0].isalpha() and name[3] == " " and not letters.startswith("H")
    if letters[:2] in ("CL", "BR") or two_letters and atomic_number(letters[:2]):
        return letters[:2]
    return letters[:1]
