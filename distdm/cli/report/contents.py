"""What the report shows, read from an HDF5 result without MPI."""

from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import h5py
import numpy as np

from distdm.errors import InputError
from distdm.hamiltonians.electrons import count_orbitals
from distdm.io import hdf5
from distdm.io.checksum import MODULUS, checksum
from distdm.structure.atoms import Structure
from distdm.structure.ordering import locality_order, orbitals_in_order

PIXELS = 256  # along each side of the density's picture
SHELL_ANGSTROM, SHELLS = 0.5, 200  # of distance; the last holds all that is further
_ENTRIES_AT_ONCE = 2**20


class Values(SimpleNamespace):
    """A result's values by their JSON keys; None for one that it lacks."""

    def __getattr__(self, name: str) -> Any:
        return None


class Sparsity(NamedTuple):
    entries: int
    picture: np.ndarray  # the largest |D| of each pixel, with neighbouring atoms side by side
    largest: np.ndarray  # |D| in each shell of distance between the two atoms
    root_mean_square: np.ndarray  # of the stored entries


class Contents(NamedTuple):
    structure: Structure
    result: Values
    history: dict[str, np.ndarray]
    sparsity: Sparsity


def read_contents(path: Path) -> Contents:
    with hdf5.reading(path) as file:
        if "results" not in file:
            raise InputError(f"{path} holds no result. `distdm scf INPUT -o RESULT.h5` writes one.")
        structure, _ = hdf5.read_input(path)
        group = file["results"]
        result = Values(**group.attrs, timings=dict(group["timings"].attrs))
        for name, item in group.items():
            if isinstance(item, h5py.Dataset) and name != "frontier_orbitals":
                setattr(result, name, item[()])
        history = {name: column[()] for name, column in file["history"].items()}
        orbitals = count_orbitals(structure, result.method, result.basis)
        return Contents(structure, result, history, _sparsity(file["density"], structure, orbitals))


def _sparsity(density: h5py.Group, structure: Structure, orbitals: np.ndarray) -> Sparsity:
    size = int(orbitals.sum())
    side = min(PIXELS, size)
    place = np.argsort(orbitals_in_order(orbitals, locality_order(structure, orbitals))[1])
    pixel, centres = place * side // size, np.repeat(structure.positions, orbitals, axis=0)
    picture, (largest, squares, counts) = np.zeros(side * side), np.zeros((3, SHELLS))
    for row, column, value in _entries(density, size):
        distance = np.linalg.norm(centres[row] - centres[column], axis=1)
        shell = np.minimum(distance / SHELL_ANGSTROM, SHELLS - 1).astype(int)
        np.maximum.at(picture, pixel[row] * side + pixel[column], np.abs(value))
        np.maximum.at(largest, shell, np.abs(value))
        squares += np.bincount(shell, value**2, SHELLS)
        counts += np.bincount(shell, minlength=SHELLS)
    mean = np.sqrt(squares / np.maximum(counts, 1))
    return Sparsity(density["data"].size, picture.reshape(side, side), largest, mean)


def _entries(density: h5py.Group, size: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Rows, columns and values, a slab at a time."""
    for dataset in density.values():
        slabs = range(0, dataset.size, _ENTRIES_AT_ONCE)
        found = sum(checksum(n, dataset[n : n + _ENTRIES_AT_ONCE]) for n in slabs)
        if found % MODULUS != int(dataset.attrs["checksum"]):
            raise ValueError("its density fails the checksum")
    start = density["indptr"][()]
    if start.size != size + 1:
        raise ValueError("its density does not belong to its atoms")
    for first in range(0, start[-1], _ENTRIES_AT_ONCE):
        column, value = (density[n][first : first + _ENTRIES_AT_ONCE] for n in ("indices", "data"))
        yield np.searchsorted(start, first + np.arange(value.size), "right") - 1, column, value
