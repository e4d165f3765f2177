"""MOPAC's input files: keywords, two title lines, and Cartesian or internal coordinates."""

import logging
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from distdm.errors import InputError
from distdm.io.files import iterate_lines, parse_number
from distdm.io.frames import PERIODIC_NOTE
from distdm.settings import Settings
from distdm.structure.atoms import Labels, Structure
from distdm.structure.elements import SYMBOLS, atomic_number
from distdm.structure.z_matrix import place_atom

_log = logging.getLogger(__name__)

_WORD = re.compile(r'(?:"[^"]*"|\([^)]*\)|\S)+')
_ATOM = re.compile(r"\s*(?:([A-Za-z]{1,2})[0-9.]*|([0-9]{1,3}))\s*(?:\((.*)\))?(?=[\s,]|$)(.*)")
_METHOD = re.compile(r"(RM1|AM1|PM[3678]|MNDOD?|MINDO|INDO)(-\S+)?")
_MULTIPLICITIES = (
    "SINGLET",
    "DOUBLET",
    "TRIPLET",
    "QUARTET",
    "QUINTET",
    "SEXTET",
    "SEPTET",
    "OCTET",
    "NONET",
)
_SWITCHES = {
    "GRAD": "gradient",
    "BONDS": "bond_orders",
    "ENPART": "energy_partition",
    "MULLIK": "mulliken",
}
_AS_WE_DO = ("1SCF", "NOMM", "UHF", "+", "&", "++")
# With these the geometry or the keywords are not what the file's lines say.
_HIDING = re.compile(r"GEO_DAT|OLDGEO|SETUP|SYM(METRY)?$|AIGIN|EXTERNAL|A0$")
_DUMMIES, _LATTICE = ("X", "XX", "99"), ("TV", "107")
_PDB_LABEL = slice(12, 16), slice(17, 20), slice(21, 22), slice(22, 27)

Lines = Iterator[tuple[int, str]]


def read_mopac(path: Path) -> tuple[Structure, dict[str, Any]]:
    """The structure, and the settings that the keywords state."""
    lines = ((n, line) for n, line in enumerate(iterate_lines(path), 1) if not line.startswith("*"))
    settings = _settings(path, _keywords(lines))
    places: list[np.ndarray] = []
    atoms, labels = [], []
    for n, line in lines:
        if not line.strip():
            break
        match = _ATOM.fullmatch(line)
        values = (
            [parse_number(word) for word in match[4].replace(",", " ").split()] if match else []
        )
        symbol = (match[1] or match[2]).upper() if match else ""
        number = int(symbol) if symbol.isdigit() else atomic_number(symbol)
        if None in values or not match or not (number or symbol in _DUMMIES + _LATTICE):
            raise InputError(
                f"{path}, line {n}: expected an element and its coordinates, after one line of "
                f"keywords and two of titles, but found '{line.strip()[:80]}'."
            )
        places.append(_position(f"{path}, line {n}", np.array(values, float), places))
        if symbol in _LATTICE:
            _log.warning(PERIODIC_NOTE.format(path=path))
        elif symbol not in _DUMMIES:
            atoms.append((number, *places[-1]))
            labels.append(match[3] or "")
    if any(line.strip() for _, line in lines):
        _log.warning(
            f"{path} goes on after the blank line that ends its geometry; that is not read."
        )
    table, named = np.reshape(atoms, (-1, 4)), None
    if labels and all(label.startswith(("ATOM", "HETATM")) for label in labels):
        named = Labels(
            *(np.array([label[part].strip() for label in labels]) for part in _PDB_LABEL)
        )
    state = settings.pop("charge", None), settings.pop("multiplicity", None)
    return Structure(table[:, 0], table[:, 1:], *state, str(path), named), settings


def format_mopac(structure: Structure, settings: Mapping[str, Any], title: str) -> str:
    words = [str(settings.get("method", "rm1")).upper(), "1SCF", "NOMM"]
    words += [f"CHARGE={structure.charge}"] * (structure.charge is not None)
    words += [f"UHF MS={((structure.multiplicity or 1) - 1) / 2:g}"] * (
        (structure.multiplicity or 1) > 1
    )
    if dielectric := Settings(solvent=settings.get("solvent", "none")).dielectric:
        words.append(f"EPS={dielectric}")
    names = [SYMBOLS[number] for number in structure.numbers]
    for n, (name, residue, chain, number) in enumerate(zip(*structure.labels or (), strict=True)):
        names[n] += (
            f"(ATOM  {(n + 1) % 100_000:5} {name:<4.4} {residue:>3.3} {chain:1.1}{number:>4})"
        )
    rows = (
        f"{name:<2} {x:14.8f} +1 {y:14.8f} +1 {z:14.8f} +1\n"
        for name, (x, y, z) in zip(names, structure.positions, strict=True)
    )
    return f"{' '.join(words)}\n{title}\n\n{''.join(rows)}"


def _keywords(lines: Lines) -> list[str]:
    """Leaves `lines` at the geometry. + and ++ add a line of keywords; & takes a title line's
    place."""
    words: list[str] = []
    titles = 2
    for _, line in lines:
        words += (new := _WORD.findall(line.upper()))
        if not {"+", "++", "&"}.intersection(new):
            break
        titles -= "&" in new
    for _ in range(titles):
        next(lines, None)
    return words


def _settings(path: Path, words: list[str]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    ignored = []
    for word in words:
        key, _, value = word.partition("=")
        switch = next((name for start, name in _SWITCHES.items() if key.startswith(start)), None)
        if _HIDING.match(key):
            raise InputError(
                f"{path}: distdm cannot follow the keyword {key[:40]}. Write the whole job into "
                "the file."
            )
        if _METHOD.fullmatch(word):
            name, stated = "method", word.lower()
        elif key in ("CHARGE", "EPS"):
            name, stated = {"CHARGE": "charge", "EPS": "solvent"}[key], value
        elif word in _MULTIPLICITIES:
            name, stated = "multiplicity", str(_MULTIPLICITIES.index(word) + 1)
        elif key == "MS" and (spin := parse_number(value)) is not None:
            name, stated = "multiplicity", f"{2 * abs(spin) + 1:g}"
        elif switch:
            name, stated = switch, "true"
        else:
            ignored += [word[:40]] * (word not in _AS_WE_DO)
            continue
        if settings.setdefault(name, stated) != stated:
            raise InputError(f"{path}: the keywords state the {name} twice, and differently.")
    if ignored:
        _log.warning(f"{path}: these keywords have no meaning here: {' '.join(ignored)}")
    if "method" not in settings:
        _log.warning(
            f"{path} names no method. MOPAC would take PM7; distdm takes --method, or RM1."
        )
    if "1SCF" not in words:
        _log.warning(
            f"{path} has no 1SCF, but only `distdm optimize` moves atoms, all but those of "
            "--freeze."
        )
    return settings


def _position(where: str, values: np.ndarray, earlier: list[np.ndarray]) -> np.ndarray:
    """Three coordinates, each perhaps with its flag; then, if they are internal, three earlier
    atoms. The first three atoms of a Z-matrix may leave out what they do not need."""
    count = len(earlier)
    if not np.isfinite(values).all():
        raise InputError(f"{where}: a coordinate is not finite.")
    if values.size == 3:
        return values
    is_short = count < 3 and values.size == 2 * count
    coordinates, flags, links = (
        np.pad(values, (0, 9))[:6:2],
        values[1:6:2],
        np.pad(values, (0, 9))[6:9],
    )
    if not (values.size >= 6 or is_short) or not np.isin(flags, (-1, 0, 1)).all():
        raise InputError(
            f"{where}: expected three coordinates, or three pairs of a coordinate and its flag."
        )
    if values.size == 7 and count > 1:  # the seventh is an atomic charge
        links = 0 * links
    if is_short:
        links = np.array([count, count - 1, 0])
    if not (count and links[0]):
        return coordinates
    links = links[: min(count, 3)]
    if len(set(links)) < links.size or not np.isin(links, range(1, count + 1)).all():
        raise InputError(f"{where}: the atom must refer to {links.size} different earlier atoms.")
    position = place_atom([earlier[int(link) - 1] for link in links], *coordinates)
    if position is None:
        raise InputError(f"{where}: the atoms that it refers to lie in a line. Add a dummy atom.")
    return position
