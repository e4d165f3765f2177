"""Structure files of every format, by their names."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import h5py

from distdm.errors import InputError
from distdm.io import hdf5
from distdm.io.files import cause, replacing
from distdm.io.frames import choose_frame
from distdm.io.mmcif import format_mmcif, read_mmcif
from distdm.io.mopac import format_mopac, read_mopac
from distdm.io.other_formats import read_with_ase
from distdm.io.pdb import format_pdb, moved_pdb, read_pdb
from distdm.io.sdf import moved_sdf, read_sdf
from distdm.io.xyz import format_xyz, moved_xyz, read_xyz
from distdm.structure.atoms import Structure

_FORMATS = {
    **dict.fromkeys((".xyz", ".extxyz"), "xyz"),
    **dict.fromkeys((".pdb", ".ent"), "pdb"),
    **dict.fromkeys((".cif", ".mmcif", ".pdbx"), "cif"),
    **dict.fromkeys((".mop", ".mopac", ".dat"), "mop"),
    **dict.fromkeys((".sdf", ".sd", ".mol"), "sdf"),
    **dict.fromkeys((".h5", ".hdf5", ".hdf"), "h5"),
}
_READERS: dict[str | None, Callable[[Path, int | None], Structure]] = {
    "xyz": read_xyz,
    "pdb": read_pdb,
    "cif": read_mmcif,
    "sdf": read_sdf,
    None: read_with_ase,
}


def read_structure(path: str | os.PathLike[str], *, frame: int | None = None) -> Structure:
    """Read a file of any format in docs/files.md. `frame` counts from 1. Raises InputError."""
    return read_job(Path(path), frame)[0]


def read_job(path: Path, frame: int | None) -> tuple[Structure, dict[str, Any]]:
    """The structure, and the settings that its file states."""
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {path}: {cause(error)}.") from None
    kind = "h5" if h5py.is_hdf5(path) else _format_of(path)
    if kind in _READERS:
        return _READERS[kind](path, frame), {}
    choose_frame(path, "frame", 1, frame)
    return hdf5.read_input(path) if kind == "h5" else read_mopac(path)


def check_hdf5_name(path: Path) -> None:
    if path.suffix.lower() in (".gz", ".json") or _format_of(path) not in ("h5", None):
        raise InputError(f"{path} would hold HDF5, whatever its name says. End the name in .h5.")
    if os.path.exists(path) and not path.is_file():
        raise InputError(f"cannot write {path}: HDF5 needs an ordinary file.")


def check_structure_name(path: Path, structure: Structure) -> None:
    """Whether this structure could be written there."""
    kind = _FORMATS.get(path.suffix.lower())
    if kind is None:
        raise InputError(
            f"cannot tell what format {path} should have. End it in .xyz, .pdb, .cif, .mop or .h5."
        )
    if kind == "sdf" and _format_of(Path(structure.name)) != "sdf":
        raise InputError(f"{path} needs the bonds of an SDF input. Write .xyz, .pdb, .cif or .mop.")
    if kind == "pdb":
        format_pdb(structure)
    if kind == "h5":
        check_hdf5_name(path)


def write_job(path: Path, structure: Structure, settings: Mapping[str, Any]) -> None:
    check_hdf5_name(path)
    with replacing(path) as draft, hdf5.creating(draft) as file:
        hdf5.write_input(file, structure, settings)


def write_structure(
    path: Path,
    structure: Structure,
    settings: Mapping[str, Any],
    source: Path | None = None,
    frame: int | None = None,
    comment: str = "",
) -> None:
    """Where `source`, the file that it was read from, has the same format, all but the coordinates
    stay as they are there."""
    check_structure_name(path, structure)
    kind = _format_of(path)
    source = source if source and source.is_file() and _format_of(source) == kind else None
    stated = {name: getattr(structure, name) for name in ("charge", "multiplicity")}
    comment = comment or " ".join(f"{k}={v}" for k, v in stated.items() if v is not None)
    if kind == "h5":
        write_job(path, structure, settings)
        return
    if kind == "xyz":
        text = (
            moved_xyz(source, frame, structure, comment)
            if source
            else format_xyz(structure, comment)
        )
    elif kind == "pdb":
        text = moved_pdb(source, frame, structure) if source else format_pdb(structure)
    elif kind == "sdf":
        text = moved_sdf(source or Path(structure.name), frame, structure)
    else:
        text = (
            format_mmcif(structure) if kind == "cif" else format_mopac(structure, settings, comment)
        )
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def _format_of(path: Path) -> str | None:
    return _FORMATS.get(Path(path.name.lower().removesuffix(".gz")).suffix)
