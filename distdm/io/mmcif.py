"""mmCIF files. gemmi parses the syntax; the atoms are taken from its table, in the file's order."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from distdm.errors import InputError
from distdm.io.files import iterate_lines, parse_number
from distdm.io.frames import PERIODIC_NOTE, choose_frame
from distdm.io.other_formats import read_with_ase
from distdm.io.residues import ALTERNATES_NOTE, best_locations, check_hydrogens, labels_of
from distdm.structure.atoms import Labels, Structure
from distdm.structure.elements import SYMBOLS, atomic_number

_log = logging.getLogger(__name__)

_AXES = ("cartn_x", "cartn_y", "cartn_z")


def read_mmcif(path: Path, frame: int | None) -> Structure:
    from gemmi import cif

    try:
        document = cif.read_string("\n".join(iterate_lines(path)))
        blocks = [block for block in document if block.find_values("_atom_site.Cartn_x")]
        frames = [(block, table, rows) for block in blocks for table, rows in _models(block)]
    except InputError:
        raise
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"{path} is not valid CIF: {str(error).replace('string:', 'line ')[:200]}"
        ) from None
    if not frames:
        if any(block.find_values("_atom_site_fract_x") for block in document):
            return read_with_ase(path, frame)
        raise InputError(f"{path} has no atoms: it lacks _atom_site.Cartn_x.")
    block, table, rows = frames[choose_frame(path, "model", len(frames), frame)]

    def column(*names: str) -> list[str]:
        """The first that the file has. Unknown values are empty."""
        found = next((table[name] for name in names if name in table), None)
        return [(found and found[n]) or "" for n in rows]

    chains, numbers = column("auth_asym_id", "label_asym_id"), column("auth_seq_id", "label_seq_id")
    numbers = [n + code for n, code in zip(numbers, column("pdbx_pdb_ins_code"), strict=True)]
    occupancies = [parse_number(word) or 0.0 for word in column("occupancy")]
    residues = zip(chains, numbers, strict=True)
    kept = np.array(
        best_locations(list(zip(residues, column("label_alt_id"), occupancies, strict=True)))
    )
    if not kept.all():
        _log.warning(ALTERNATES_NOTE.format(path=path))
    names = column("auth_atom_id", "label_atom_id"), column("auth_comp_id", "label_comp_id")
    labels = Labels(*(np.array(texts)[kept] for texts in (*names, chains, numbers)))
    atoms = []
    for n, symbol, *words in zip(rows, column("type_symbol"), *map(column, _AXES), strict=True):
        atoms.append(
            [
                atomic_number(symbol.rstrip("+-0123456789")),
                *(parse_number(w.partition("(")[0]) for w in words),
            ]
        )
        if None in atoms[-1]:
            raise InputError(
                f"{path}, row {n + 1} of _atom_site: expected an element and three coordinates, "
                f"not '{' '.join((symbol, *words))[:80]}'."
            )
    elements, positions = np.split(np.array(atoms)[kept], [1], axis=1)
    check_hydrogens(path, elements.ravel(), labels)
    if (parse_number(block.find_value("_cell.length_a") or "") or 0) > 1:
        _log.warning(PERIODIC_NOTE.format(path=path))
    return Structure(elements.ravel(), positions, name=str(path), labels=labels)


def _models(block: Any) -> list[tuple[dict[str, list], list[int]]]:
    table = {
        name.lower(): values for name, values in block.get_mmcif_category("_atom_site.").items()
    }
    models: dict[object, list[int]] = {}
    for n, model in enumerate(
        table.get("pdbx_pdb_model_num") or [1] * len(table.get(_AXES[0], ()))
    ):
        models.setdefault(model, []).append(n)
    return [(table, rows) for rows in models.values()]


def format_mmcif(structure: Structure) -> str:
    from gemmi import cif

    name, residue, chain, number = (column.tolist() for column in labels_of(structure))
    digits = [text[:-1] if text[-1:].isalpha() else text for text in number]
    table = {
        "id": list(range(1, len(structure) + 1)),
        "type_symbol": [SYMBOLS[z] for z in structure.numbers],
        "label_atom_id": name,
        "label_alt_id": [False] * len(name),
        "label_comp_id": residue,
        "label_asym_id": [text or None for text in chain],
        "auth_seq_id": digits,
        "pdbx_PDB_ins_code": [
            text[len(n) :] or None for text, n in zip(number, digits, strict=True)
        ],
        **{
            f"Cartn_{axis}": [f"{x:.6f}" for x in structure.positions[:, n]]
            for n, axis in enumerate("xyz")
        },
        "occupancy": [1] * len(name),
        "B_iso_or_equiv": [0] * len(name),
    }
    document = cif.Document()
    document.add_new_block("structure").set_mmcif_category("_atom_site.", table)
    return str(document.as_string())
