"""Matrix files of every format: read by their content, and written by their names."""

import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import h5py
from petsc4py import PETSc

from distdm.errors import InputError
from distdm.io import binary_matrices as binary
from distdm.io import matrix_writers as writers
from distdm.io.files import cause
from distdm.io.matrix_market import read_matrix_market, write_matrix_market
from distdm.parallel import Comm, on_root

_WRITERS: dict[str, Callable[[Path, PETSc.Mat, int], None]] = {
    ".mtx": lambda path, matrix, _: write_matrix_market(path, matrix),
    ".mtx.gz": lambda path, matrix, _: write_matrix_market(path, matrix),
    ".csc": writers.write_elsi,
    ".npz": writers.write_npz,
    **dict.fromkeys((".petsc", ".bin", ".dat"), writers.write_petsc),
    **dict.fromkeys((".h5", ".hdf5"), writers.write_hdf5),
}


class MatrixFile(NamedTuple):
    matrix: PETSc.Mat
    electrons: int | None = None  # where the file states them


def split_name(name: Path) -> tuple[Path, str | None]:
    """FILE, or FILE:GROUP for one of several matrices in an HDF5 file."""
    parts = re.fullmatch(r"(.+):([^:]+)", str(name))
    return (Path(parts[1]), parts[2]) if parts and not name.exists() else (name, None)


def read_matrix(name: Path, comm: Comm) -> MatrixFile:
    """Collective."""
    path, group = split_name(name)
    kind = on_root(comm, lambda: _kind(path, group))
    if kind == "text":
        return MatrixFile(read_matrix_market(path, comm))
    return MatrixFile(*binary.read(path, kind, group, comm))


def check_matrix_name(path: Path) -> None:
    if not path.name.lower().endswith(tuple(_WRITERS)):
        raise InputError(
            f"cannot tell what format {path} should have. End its name in {', '.join(_WRITERS)}."
        )


def write_matrix(path: Path, matrix: PETSc.Mat, electrons: int) -> None:
    """Collective."""
    [write] = (writer for end, writer in _WRITERS.items() if path.name.lower().endswith(end))
    write(path, matrix, electrons)


def _kind(path: Path, group: str | None) -> str:
    try:
        if path.exists() and not path.is_file() and not path.is_dir():
            return "text"  # a pipe can be read only once
        with binary.opened(path) as file:
            head = file.read(8)
        if h5py.is_hdf5(path):
            return "hdf5"
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {path}: {cause(error)}.") from None
    if group:
        raise InputError(f"{path} is not HDF5, and so has no matrix '{group}'.")
    return next((kind for mark, kind in binary.SIGNATURES.items() if head.startswith(mark)), "text")
