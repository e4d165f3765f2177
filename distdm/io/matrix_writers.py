"""Writes a distributed matrix in the formats that `binary_matrices` reads. Each is collective."""

import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from petsc4py import PETSc

from distdm.algebra import aij
from distdm.algebra.aij import Rows
from distdm.algebra.layout import RowLayout
from distdm.io import hdf5
from distdm.io.binary_matrices import ELSI_HEADER, ELSI_VERSION, PETSC_MATRIX
from distdm.io.files import replacing
from distdm.io.hdf5_matrices import write_with_matrices
from distdm.io.slabs import join_on_root
from distdm.parallel import Comm, concatenate_all

_ELSI_UNSET = -910910


def write_hdf5(path: Path, matrix: PETSc.Mat, electrons: int) -> None:
    attributes = {"format_version": hdf5.FORMAT_VERSION, "electrons": electrons}
    matrices = {"density": aij.rows_of(matrix)}
    write_with_matrices(path, aij.layout_of(matrix), matrices, lambda f: f.attrs.update(attributes))


def write_elsi(path: Path, matrix: PETSc.Mat, electrons: int) -> None:
    layout, rows, start = _parts(matrix)
    header = np.full(ELSI_HEADER, _ELSI_UNSET)
    header[[0, 2, 3, 4, 5]] = ELSI_VERSION, 0, layout.size, electrons, start[-1]
    head = np.concatenate((header, start[:-1] + 1)).astype("<i8")
    _write_raw(path, layout.comm, head, [(rows.column + 1).astype("<i4"), rows.value.astype("<f8")])


def write_petsc(path: Path, matrix: PETSc.Mat, electrons: int) -> None:
    layout, rows, start = _parts(matrix)
    index = aij.INDEX.newbyteorder(">")
    head = np.array([PETSC_MATRIX, layout.size, layout.size, start[-1], *np.diff(start)], index)
    _write_raw(path, layout.comm, head, [rows.column.astype(index), rows.value.astype(">f8")])


def write_npz(path: Path, matrix: PETSc.Mat, electrons: int) -> None:
    layout, rows, start = _parts(matrix)

    def write(arrays: Iterator[Iterator[np.ndarray]]) -> None:
        with replacing(path) as draft, zipfile.ZipFile(draft, "w") as archive:
            for name, small in (
                ("format", b"csr"),
                ("shape", (layout.size,) * 2),
                ("indptr", start),
            ):
                with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                    np.save(file, small)
            for name, local, slabs in zip(("indices", "data"), rows[1:], arrays, strict=False):
                header = {
                    "descr": local.dtype.str,
                    "fortran_order": False,
                    "shape": (int(start[-1]),),
                }
                with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                    np.lib.format.write_array_header_1_0(file, header)
                    file.writelines(slab.tobytes() for slab in slabs)

    join_on_root(layout.comm, rows[1:], write)


def _parts(matrix: PETSc.Mat) -> tuple[RowLayout, Rows, np.ndarray]:
    """With the pointers of all rows."""
    layout, rows = aij.layout_of(matrix), aij.rows_of(matrix)
    lengths = concatenate_all(layout.comm, np.diff(rows.start))
    return layout, rows, np.concatenate(([0], np.cumsum(lengths)))


def _write_raw(path: Path, comm: Comm, head: np.ndarray, arrays: list[np.ndarray]) -> None:
    def write(joined: Iterator[Iterator[np.ndarray]]) -> None:
        with replacing(path) as draft, draft.open("ab") as file:
            file.write(head.tobytes())
            file.writelines(slab.tobytes() for slabs in joined for slab in slabs)

    join_on_root(comm, arrays, write)
