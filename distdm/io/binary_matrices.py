"""Matrices in binary files: ELSI's, PETSc's, SciPy's npz, and HDF5. Each rank reads its own rows.

All four hold compressed rows or columns, which for a symmetric matrix are the same.
"""

import gzip
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import h5py
import numpy as np
from petsc4py import PETSc

from distdm.algebra import aij
from distdm.algebra.aij import Rows
from distdm.algebra.layout import RowLayout
from distdm.errors import InputError
from distdm.io import hdf5
from distdm.io.files import cause
from distdm.io.matrix_market import check_order
from distdm.parallel import Comm, on_all
from distdm.values import whole_number

ELSI_VERSION, ELSI_HEADER = 170915, 16
PETSC_MATRIX = 1211216
_PETSC_CLASSES = PETSC_MATRIX.to_bytes(3)[:2]  # how the header of any object begins
SIGNATURES = {
    ELSI_VERSION.to_bytes(4, "little"): "elsi",
    PETSC_MATRIX.to_bytes(4, "big"): "petsc",
    PETSC_MATRIX.to_bytes(8, "big"): "petsc",
    b"PK\x03\x04": "npz",
}
_BYTES_AT_ONCE = 2**24  # so that a header that lies allocates no more than the file holds
_DAMAGE = (OSError, EOFError, ValueError, KeyError, TypeError, zlib.error, zipfile.BadZipFile)

Slicer = Callable[[int, int], np.ndarray]


class _Source(NamedTuple):
    shape: tuple[int, ...]
    rows: Callable[[int, int], Any]  # from the first to the end, as Rows or a SciPy matrix
    electrons: int | None = None


def opened(path: Path) -> Any:
    """Unpacked if gzipped."""
    with path.open("rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if is_packed else path.open("rb")


def read(path: Path, kind: str, group: str | None, comm: Comm) -> tuple[PETSc.Mat, int | None]:
    """Collective. The matrix, and the electrons where the file states them."""

    def my_rows() -> tuple[RowLayout, Rows, int | None]:
        try:
            with _open_source(path, kind, group) as source:
                check_order(path, source.shape)
                layout = RowLayout.even(comm, source.shape[0])
                rows = _checked(path, source.rows(layout.first, layout.end), layout)
                return layout, rows, source.electrons
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"{path} is damaged or cut short: {cause(error)}.") from None

    layout, rows, electrons = on_all(comm, my_rows)
    aij.compile_kernels(comm)
    return aij.assemble(layout, rows), electrons


@contextmanager
def _open_source(path: Path, kind: str, group: str | None) -> Iterator[_Source]:
    if kind == "hdf5":
        with hdf5.reading(path) as file:
            yield _hdf5(path, file, group)
    elif kind == "npz":
        with zipfile.ZipFile(path) as archive, ExitStack() as members:
            yield _npz(path, archive, members)
    else:
        with opened(path) as file:
            yield (_elsi if kind == "elsi" else _petsc)(path, file)


def _checked(path: Path, rows: Any, layout: RowLayout) -> Rows:
    from scipy.sparse import csr_matrix

    shape = (layout.local_size, layout.size)
    if isinstance(rows, Rows):
        if rows.column.size and not 0 <= rows.column.min() <= rows.column.max() < layout.size:
            raise ValueError("an index lies outside the matrix")
        rows = (rows.value, rows.column, rows.start)
    local = csr_matrix(rows, shape)
    if local.dtype.kind == "c":
        raise InputError(f"{path} is complex. distdm takes real symmetric matrices.")
    local = local.astype(float)
    local.sum_duplicates()  # as SciPy and PETSc mean them
    return aij.from_scipy(local)


def _compressed(start: Slicer, column: Slicer, value: Slicer) -> Callable[[int, int], Rows]:
    def rows(first: int, end: int) -> Rows:
        bounds = start(first, end + 1).astype(np.int64)
        if bounds.size != end + 1 - first or (np.diff(bounds, prepend=0) < 0).any():
            raise ValueError("its row pointers are out of order")
        if first == 0 and bounds[0]:
            raise ValueError("its first row does not begin at the first entry")
        columns, values = column(bounds[0], bounds[-1]), value(bounds[0], bounds[-1])
        if not columns.size == values.size == bounds[-1] - bounds[0]:
            raise ValueError("entries are missing")
        return Rows(bounds - bounds[0], columns.astype(np.int64), _native(values))

    return rows


def _native(values: np.ndarray) -> np.ndarray:
    return values.astype(values.dtype.newbyteorder("="))


def _slicer(file: IO[bytes], offset: int, dtype: Any) -> Slicer:
    size = np.dtype(dtype).itemsize

    def values(first: int, end: int) -> np.ndarray:
        file.seek(offset + size * int(first))
        data, wanted = bytearray(), size * int(end - first)
        while len(data) < wanted:
            if not (more := file.read(min(wanted - len(data), _BYTES_AT_ONCE))):
                raise EOFError("it ends too early")
            data += more
        return np.frombuffer(data, dtype)

    return values


def _elsi(path: Path, file: IO[bytes]) -> _Source:
    """Header and pointers have 32 or 64 bits; in the latter the version's upper half is zero."""
    width = 8 if _slicer(file, 0, "<i4")(1, 2)[0] == 0 else 4
    header = _slicer(file, 0, f"<i{width}")(0, ELSI_HEADER)
    is_complex, order, electrons, entries = map(int, header[2:6])
    if is_complex:
        raise InputError(f"{path} is complex. distdm takes real symmetric matrices.")
    check_order(path, (order, order))
    start = np.append(_slicer(file, width * ELSI_HEADER, f"<i{width}")(0, order) - 1, entries)
    offset = width * (ELSI_HEADER + order)
    column, value = _slicer(file, offset, "<i4"), _slicer(file, offset + 4 * entries, "<f8")
    rows = _compressed(lambda a, b: start[a:b], lambda a, b: column(a, b) - 1, value)
    return _Source((order, order), rows, electrons if electrons > 0 else None)


def _petsc(path: Path, file: IO[bytes]) -> _Source:
    width = 4 if _slicer(file, 0, ">i4")(0, 1)[0] else 8
    integers = _slicer(file, 0, f">i{width}")
    order, columns, entries = map(int, integers(1, 4))
    check_order(path, (order, columns))
    if entries == -1:  # PETSc's mark of a dense matrix
        dense = _slicer(file, 4 * width, ">f8")
        return _Source(
            (order, order), lambda a, b: _native(dense(a * order, b * order)).reshape(-1, order)
        )
    start = np.concatenate(([0], np.cumsum(integers(4, 4 + order), dtype=np.int64)))
    if start[-1] != entries:
        raise ValueError("its rows do not add up to its entries")
    offset = width * (4 + order + entries)
    # Nothing in the header tells a complex matrix: only what follows its first values does.
    file.seek(offset + 8 * entries)
    if (after := file.read(8).lstrip(b"\0")) and not after.startswith(_PETSC_CLASSES):
        raise InputError(f"{path} is complex, or damaged. distdm takes real symmetric matrices.")
    column = _slicer(file, width * (4 + order), f">i{width}")
    rows = _compressed(lambda a, b: start[a:b], column, _slicer(file, offset, ">f8"))
    return _Source((order, order), rows)


def _npz(path: Path, archive: zipfile.ZipFile, members: ExitStack) -> _Source:
    """Formats other than CSR and CSC have no rows to seek, and SciPy loads them whole."""
    from scipy.sparse import load_npz

    if "format.npy" not in archive.namelist():
        raise InputError(f"{path} holds no sparse matrix. Write it with scipy.sparse.save_npz.")
    with np.load(path) as arrays:
        form, shape = arrays["format"].item(), tuple(map(int, arrays["shape"]))
    if form not in (b"csr", b"csc", "csr", "csc"):
        return _Source(shape, lambda first, end: load_npz(path).tocsr()[first:end])

    def slicer(name: str) -> Slicer:
        file = members.enter_context(archive.open(f"{name}.npy"))
        major, _ = np.lib.format.read_magic(file)
        dtype = getattr(np.lib.format, f"read_array_header_{min(major, 2)}_0")(file)[2]
        return _slicer(file, file.tell(), dtype)

    return _Source(shape, _compressed(*map(slicer, ("indptr", "indices", "data"))))


def _hdf5(path: Path, file: h5py.File, group: str | None) -> _Source:
    """A two-dimensional dataset, or a group with the datasets of SciPy's CSR or CSC format."""

    def is_matrix(item: Any) -> bool:
        if isinstance(item, h5py.Dataset):
            return bool(item.ndim == 2)
        return item is not None and all(name in item for name in ("indptr", "indices", "data"))

    names = ["/"]
    file.visit(names.append)
    found = [name for name in names if is_matrix(file.get(name))]
    if group is None and len(found) == 1:
        [group] = found
    if group is None or not is_matrix(item := file.get(group)):
        choices = f"Name one of {', '.join(found[:20])}, as in {path}:{found[0]}." if found else ""
        problem = f"no matrix '{group}'" if group else f"{len(found)} matrices"
        raise InputError(f"{path} holds {problem}. {choices}")
    stated = item.attrs.get("electrons", file.attrs.get("electrons"))
    electrons = None if stated is None else whole_number(stated, f"{path}: 'electrons'")
    if isinstance(item, h5py.Dataset):
        return _Source(item.shape, lambda first, end: _native(item[first:end]), electrons)
    shape = item["shape"][()] if "shape" in item else item.attrs.get("shape")
    shape = (len(item["indptr"]) - 1,) * 2 if shape is None else tuple(map(int, shape))
    slicers = (_dataset_slicer(item[name]) for name in ("indptr", "indices", "data"))
    return _Source(shape, _compressed(*slicers), electrons)


def _dataset_slicer(dataset: h5py.Dataset) -> Slicer:
    return lambda first, end: dataset[first:end]
