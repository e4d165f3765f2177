"""Distributed matrices in HDF5. No rank holds more than its own rows and one slab.

Each matrix is a group with the datasets of SciPy's CSR format, and each dataset has a checksum.
Rank 0 lays the file out. The rows then follow through rank 0, a slab at a time; or from all ranks
at once where h5py has MPI.
"""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path

import h5py
import numpy as np

from distdm.algebra.aij import Rows
from distdm.algebra.layout import RowLayout
from distdm.errors import InputError
from distdm.io.checksum import MODULUS, checksum
from distdm.io.files import replacing, writing
from distdm.io.hdf5 import creating, reading
from distdm.io.slabs import consume_on_root
from distdm.parallel import Comm, on_all, on_root

_VALUES_PER_SLAB = 2**22  # 32 MB at most

Part = tuple[int, np.ndarray]  # where this rank's values start in a dataset, and the values


def write_with_matrices(
    path: Path,
    layout: RowLayout,
    matrices: Mapping[str, Rows],
    write_the_rest: Callable[[h5py.File], None],
) -> None:
    """Collective. Replaces `path` only once the new file is whole and on the disk."""
    comm, parts = layout.comm, {}
    counts = np.array(comm.allgather([rows.value.size for rows in matrices.values()]))
    for (name, rows), before in zip(matrices.items(), counts[: comm.rank].sum(axis=0), strict=True):
        skip = int(comm.rank > 0)  # the rank before has the pointer at which these rows start
        parts[f"{name}/indptr"] = (layout.first + skip, rows.start[skip:].astype(np.int64) + before)
        parts[f"{name}/indices"], parts[f"{name}/data"] = (
            (before, rows.column),
            (before, rows.value),
        )
    totals = comm.reduce(np.array([(p[1].size, checksum(*p)) for p in parts.values()], object))

    def lay_out(draft: Path) -> dict[str, int]:
        """Returns where each dataset starts in the file."""
        allocated = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        allocated.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        allocated.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        with creating(draft) as file:
            write_the_rest(file)
            for (name, (_, values)), (size, check) in zip(parts.items(), totals, strict=True):
                dataset = file.create_dataset(name, (size,), values.dtype, dcpl=allocated)
                dataset.attrs["checksum"] = np.uint64(check % MODULUS)
            return {name: file[name].id.get_offset() for name in parts}

    if comm.size > 1 and h5py.get_config().mpi:
        _write_in_parallel(path, comm, parts, lay_out)
        return

    def write(slabs: Iterator[tuple[str, int, np.ndarray]]) -> None:
        # Plain writes: HDF5 does not recover from a full disk in the middle of its own.
        with replacing(path) as draft:
            offsets = lay_out(draft)
            with draft.open("r+b") as file:
                for name, first, values in slabs:
                    file.seek(offsets[name] + first * values.itemsize)
                    file.write(values.data)

    mine = (
        (name, int(first) + n, values[n : n + _VALUES_PER_SLAB])
        for name, (first, values) in parts.items()
        for n in range(0, values.size, _VALUES_PER_SLAB)
    )
    consume_on_root(comm, mine, write)


def _write_in_parallel(
    path: Path, comm: Comm, parts: Mapping[str, Part], lay_out: Callable[[Path], object]
) -> None:
    def reserve() -> Path:
        with writing(path):
            draft = on_exit.enter_context(replacing(path))
            lay_out(draft)
            with draft.open("r+b") as file:  # MPI-IO may pass over a full disk in silence
                os.posix_fallocate(file.fileno(), 0, draft.stat().st_size)
        return draft

    def write() -> None:
        with writing(path), h5py.File(draft, "r+", driver="mpio", comm=comm) as file:
            for name, (first, values) in parts.items():
                dataset = file[name]
                if values.size:
                    dataset[first : first + values.size] = values
            file.flush()

    with ExitStack() as on_exit:
        draft = on_root(comm, reserve)
        on_all(comm, write)
        on_root(comm, on_exit.close)


def read_rows(path: Path, name: str, layout: RowLayout) -> Rows:
    """Collective. Each rank reads its own rows, and together they verify the checksums."""
    comm, damaged = layout.comm, InputError(f"{path} is damaged: its '{name}' fails the checksum.")

    def read(dataset: str, first: int, end: int, repeated: int = 0) -> np.ndarray:
        def mine() -> tuple[np.ndarray, int]:
            with reading(path) as file:
                source = file[f"{name}/{dataset}"]
                return source[first:end], int(source.attrs["checksum"])

        values, stated = on_all(comm, mine)
        if comm.allreduce(checksum(first + repeated, values[repeated:])) % MODULUS != stated:
            raise damaged
        return values

    start = read("indptr", layout.first, layout.end + 1, repeated=int(comm.rank > 0))
    first, end = int(start[0]), int(start[-1])
    return Rows(start - first, read("indices", first, end), read("data", first, end))
