"""Matrix Market files, streamed through rank 0 so that no rank holds the whole matrix.

SciPy's reader would hold it, and sums repeated entries without a word.
"""

import gzip
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from distdm.algebra import aij
from distdm.algebra.aij import Rows
from distdm.algebra.layout import RowLayout
from distdm.errors import InputError
from distdm.io.files import iterate_lines, parse_number, replacing
from distdm.io.slabs import Slab, consume_on_root, slabs_of
from distdm.parallel import Comm, exchange, on_root

_LINES_AT_ONCE = 2**18  # some tens of MB as Python strings
_LARGEST_ORDER = 10**8  # ten times the largest job foreseen; a header cannot make us allocate more

Lines = Iterator[tuple[int, str]]


class _Header(NamedTuple):
    is_array: bool
    has_values: bool
    is_symmetric: bool
    order: int
    entries: int


def read_matrix_market(path: Path, comm: Comm) -> PETSc.Mat:
    """Collective. Coordinate or array; real, integer or pattern; general or symmetric."""
    lines = enumerate(iterate_lines(path), 1)
    header = on_root(comm, lambda: _read_header(path, lines))
    layout = RowLayout.even(comm, header.order)
    blocks, mine, block = _read_entries(path, lines, header), [], np.empty((0, 3))

    def read_block() -> bool:
        nonlocal block
        block = next(blocks, block[:0])
        return bool(block.size)

    while on_root(comm, read_block):
        owner = layout.owners(block[:, 0])
        counts = np.bincount(owner, minlength=comm.size)
        mine += exchange(comm, counts, [block[np.argsort(owner, kind="stable")]])
    return aij.assemble(layout, _as_rows(path, np.concatenate([block, *mine]), layout, header))


def write_matrix_market(path: Path, matrix: PETSc.Mat) -> None:
    """Collective. The lower triangle of a symmetric matrix."""
    layout, rows = aij.layout_of(matrix), aij.rows_of(matrix)
    rows = rows.select(rows.column <= rows.row_of_entries() + layout.first)
    entries = layout.comm.allreduce(rows.value.size)

    opener: Any = gzip.open if path.suffix.lower() == ".gz" else open

    def write(slabs: Iterator[Slab]) -> None:
        with replacing(path) as draft, opener(draft, "at") as file:
            file.write("%%MatrixMarket matrix coordinate real symmetric\n")
            file.write(f"{layout.size} {layout.size} {entries}\n")
            for first, slab in slabs:
                columns = (slab.row_of_entries() + first + 1, slab.column + 1, slab.value)
                triples = zip(*(column.tolist() for column in columns), strict=True)
                file.writelines(f"{i} {j} {value!r}\n" for i, j, value in triples)

    consume_on_root(layout.comm, slabs_of(rows, layout.first), write)


def check_order(path: Path, shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or not 0 < shape[0] <= _LARGEST_ORDER:
        raise InputError(
            f"{path} is {' × '.join(map(str, shape))}. It must be square, of order 1 to "
            f"{_LARGEST_ORDER:,}."
        )


def _content(lines: Lines) -> Lines:
    return ((n, text) for n, line in lines if (text := line.strip()) and text[0] != "%")


def _read_header(path: Path, lines: Lines) -> _Header:
    banner = next((line for _, line in lines if line.strip()), "").lower().split()
    if len(banner) != 5 or banner[0].lstrip("%") != "matrixmarket" or banner[1] != "matrix":
        raise InputError(
            f"{path} is not a Matrix Market file. Its first line must be like "
            "'%%MatrixMarket matrix coordinate real symmetric'."
        )
    form, kind, symmetry = banner[2:]
    is_array, is_symmetric = form == "array", symmetry in ("symmetric", "hermitian")
    if (
        form not in ("coordinate", "array")
        or kind not in ("real", "double", "integer", *([] if is_array else ["pattern"]))
        or not (is_symmetric or symmetry == "general")
    ):
        raise InputError(
            f"{path} is '{form} {kind} {symmetry}'. distdm takes real symmetric matrices."
        )
    n, line = next(_content(lines), (0, ""))
    words = line.split()
    if len(words) != 3 - is_array or not all(
        w.isascii() and w.isdigit() and len(w) < 20 for w in words
    ):
        sizes = "rows and columns" if is_array else "rows, columns and entries"
        raise InputError(f"{path}, line {n}: expected the numbers of {sizes}, not '{line[:80]}'.")
    order, columns, *stated = map(int, words)
    check_order(path, (order, columns))
    entries = stated[0] if stated else order * (order + 1) // 2 if is_symmetric else order**2
    return _Header(is_array, kind != "pattern", is_symmetric, order, entries)


def _read_entries(path: Path, lines: Lines, header: _Header) -> Iterator[np.ndarray]:
    """Blocks of row, column and value, counted from 0, with both triangles."""
    content, found = _content(lines), 0
    while chunk := list(islice(content, _LINES_AT_ONCE)):
        if found + len(chunk) > header.entries:
            raise InputError(
                f"{path}, line {chunk[header.entries - found][0]}: more entries than the "
                f"{header.entries} announced."
            )
        table = _parse(path, chunk, 1 if header.is_array else 2 + header.has_values)
        if header.is_array:
            block = np.column_stack((*_places(found + np.arange(len(chunk)), header), table))
        else:
            values = table[:, 2] if header.has_values else np.ones(len(table))
            block = np.column_stack((table[:, :2] - 1, values))
        places = block[:, :2]
        outside = np.flatnonzero(
            ((places < 0) | (places >= header.order) | (places % 1 != 0)).any(axis=1)
        )
        if outside.size:
            n, line = chunk[outside[0]]
            raise InputError(
                f"{path}, line {n}: row and column must be 1 to {header.order}: '{line[:80]}'."
            )
        found += len(chunk)
        mirrored = block[header.is_symmetric & (block[:, 0] != block[:, 1])]
        yield np.concatenate((block, mirrored[:, [1, 0, 2]]))
    if found < header.entries:
        raise InputError(
            f"{path}: {header.entries} entries announced, but {found} found. Is it cut short?"
        )


def _parse(path: Path, chunk: list[tuple[int, str]], width: int) -> np.ndarray:
    try:
        table = np.loadtxt([line for _, line in chunk], ndmin=2, comments=None)
        if table.shape[1] == width and np.isfinite(table).all():
            return table
    except ValueError:
        pass
    rows = [[parse_number(word) for word in line.split()] for _, line in chunk]
    for (n, line), row in zip(chunk, rows, strict=True):
        if len(row) != width or None in row or not np.isfinite(row).all():
            raise InputError(
                f"{path}, line {n}: expected {width} finite numbers, not '{line[:80]}'."
            )
    return np.array(rows)


def _places(index: np.ndarray, header: _Header) -> tuple[np.ndarray, np.ndarray]:
    """Row and column of an array's entries, which run down the columns."""
    if not header.is_symmetric:
        return index % header.order, index // header.order
    columns = np.arange(min(header.order, index[-1] + 1))
    starts = columns * header.order - columns * (columns - 1) // 2
    column = np.searchsorted(starts, index, side="right") - 1
    return column + index - starts[column], column


def _as_rows(path: Path, entries: np.ndarray, layout: RowLayout, header: _Header) -> Rows:
    row, column = entries[:, :2].T.astype(np.int64)
    order = np.argsort(row * layout.size + column, kind="stable")
    row, column, value = row[order], column[order], entries[order, 2]
    again = np.flatnonzero((np.diff(row) == 0) & (np.diff(column) == 0)) + 1
    # Some programs write both triangles under the banner 'symmetric'.
    mirrors = (
        header.is_symmetric & (row[again] != column[again]) & (value[again] == value[again - 1])
    )
    clashes = [f"row {row[n] + 1}, column {column[n] + 1}" for n in again[~mirrors][:1]]
    if clashes := layout.comm.allreduce(clashes):
        raise InputError(f"{path} gives {clashes[0]} twice. Keep one of the entries.")
    keep = value != 0
    keep[again] = False
    start = np.searchsorted(row[keep], np.arange(layout.first, layout.end + 1))
    return Rows(start, column[keep], value[keep])
