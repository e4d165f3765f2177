"""Structure files of every format, by their names."""

import os
from pathlib import Path
from typing import Any

import h5py

from distdm.errors import InputError
from distdm.io import hdf5
from distdm.io.files import cause, replacing
from distdm.io.frames import choose_frame
from distdm.io.pdb import format_waters_as_pdb, read_pdb
from distdm.io.xyz import format_xyz, read_xyz
from distdm.structure.atoms import Structure

HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")
_READERS = {".xyz": read_xyz, ".extxyz": read_xyz, ".pdb": read_pdb, ".ent": read_pdb}


def read_structure(path: str | os.PathLike[str], *, frame: int | None = None) -> Structure:
    """Read an XYZ, PDB or HDF5 file. `frame` counts from 1. Raises InputError."""
    return read_job(Path(path), frame)[0]


def read_job(path: Path, frame: int | None) -> tuple[Structure, dict[str, Any]]:
    """The structure, and the settings that its file states."""
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {path}: {cause(error)}.") from None
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in HDF5_SUFFIXES or h5py.is_hdf5(path):
        choose_frame(path, "frame", 1, frame)
        return hdf5.read_input(path)
    if suffix not in _READERS:
        raise InputError(
            f"cannot tell the format of {path}. Its name must end in one of "
            f"{', '.join((*_READERS, *HDF5_SUFFIXES))}."
        )
    return _READERS[suffix](path, frame), {}


def check_hdf5_name(path: Path) -> None:
    if path.suffix.lower() in (*_READERS, ".gz", ".json"):
        raise InputError(f"{path} would hold HDF5, whatever its name says. End the name in .h5.")
    if os.path.exists(path) and not path.is_file():
        raise InputError(f"cannot write {path}: HDF5 needs an ordinary file.")


def write_job(path: Path, structure: Structure, settings: dict[str, Any]) -> None:
    check_hdf5_name(path)
    with replacing(path) as draft, hdf5.creating(draft) as file:
        hdf5.write_input(file, structure, settings)


def write_waters(path: Path, structure: Structure, comment: str) -> None:
    suffix = path.suffix.lower()
    if suffix in HDF5_SUFFIXES:
        write_job(path, structure, {})
        return
    if suffix not in _READERS:
        raise InputError(
            f"cannot tell what format {path} should have. End it in .xyz, .pdb or .h5."
        )
    is_xyz = _READERS[suffix] is read_xyz
    text = format_xyz(structure, comment) if is_xyz else format_waters_as_pdb(structure)
    with replacing(path) as draft:
        draft.write_text(text)
