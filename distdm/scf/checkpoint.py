"""Checkpoint files, and densities from earlier runs. docs/files.md has the layout.

Matrices are stored as upper triangles in the writer's order of the orbitals, together with that
order. Sorting them into the user's would cost more than the rest of a save.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from distdm.algebra import aij
from distdm.algebra.matrix import Matrix
from distdm.errors import InputError
from distdm.factor.congruence import sandwich
from distdm.hamiltonians.choice import Model
from distdm.hamiltonians.model import Hamiltonian
from distdm.io.hdf5 import reading, write_input
from distdm.io.hdf5_matrices import read_rows, write_with_matrices
from distdm.parallel import on_root
from distdm.scf.saved import Saved, SavedMatrix
from distdm.structure.atoms import Structure

_SAME_PLACE_ANGSTROM = 1e-8  # lets positions pass through a text file
# The settings that make a job another.
_IDENTITY = ("method", "basis", "charge", "multiplicity", "temperature", "solvent")


class Checkpoints:
    """Reads and writes the states of one job. Every method is collective."""

    def __init__(
        self,
        structure: Structure,
        settings: Mapping[str, Any],
        model: Model,
        hamiltonian: Hamiltonian,
        algebra: type[Matrix],
    ) -> None:
        """`settings` are those to store, with the method and the charge."""
        self._structure, self._settings = structure, settings
        self._model, self._spins, self._algebra = model, hamiltonian, algebra
        self._comm = model.layout.comm

    def write(self, path: Path, saved: Saved) -> None:
        signs = {name: -1 if m.antisymmetric else 1 for name, m in saved.matrices.items()}
        state = saved.values | {key: self._settings[key] for key in _IDENTITY}
        text = json.dumps(state | {"matrices": signs}).encode()

        def write_the_rest(file: h5py.File) -> None:
            write_input(file, self._structure, self._settings)
            file.create_dataset("state", data=np.frombuffer(text, np.uint8), fletcher32=True)
            file.create_dataset("orbital_order", data=self._spins.user_orbitals, fletcher32=True)
            for name, array in saved.arrays.items():
                file.create_dataset(f"arrays/{name}", data=array, fletcher32=array.size > 0)

        rows = {name: m.matrix.upper_rows(m.threshold) for name, m in saved.matrices.items()}
        write_with_matrices(path, self._spins.layout, rows, write_the_rest)

    def read(self, path: Path) -> Saved:
        """Refuses a file that is damaged, or belongs to another job."""
        state, order = on_root(self._comm, lambda: self._read_header(path, resuming=True))
        matrices = {
            name: SavedMatrix(self._read_matrix(path, name, order, sign), 0.0, sign < 0)
            for name, sign in state["matrices"].items()
        }
        return Saved(state, matrices, on_root(self._comm, lambda: _read_arrays(path)))

    def read_guess(self, path: Path) -> Matrix:
        """The density of a result or checkpoint of the same atoms, anywhere in space."""
        state, order = on_root(self._comm, lambda: self._read_header(path, resuming=False))
        mean = self._read_matrix(path, "density", order, 1 if "matrices" in state else None)
        if order.size > self._model.layout.size:
            return mean
        spins = [mean] * len(self._spins.counts)
        if state.get("has_spin") and len(spins) > 1:
            spin = self._read_matrix(path, "spin_density", order, None)
            spins = [mean.add(1.0, spin, share) for share in (0.5, -0.5)]
        if "matrices" not in state and self._model.congruence:  # a result has the user's basis
            inverse = self._model.congruence.inverse
            spins = [sandwich(inverse, density, inverse.transpose(), 0.0) for density in spins]
        return self._spins.join(spins, 0.0)

    def _read_header(self, path: Path, resuming: bool) -> tuple[dict[str, Any], np.ndarray]:
        with reading(path) as file:
            if "state" not in file and (resuming or "density" not in file):
                wanted = "a checkpoint" if resuming else "a result or a checkpoint"
                advice = "Use --guess to start from a result." if "density" in file else ""
                raise InputError(
                    f"{path} is not {wanted} of distdm, and is left as it is. {advice}"
                )
            numbers, positions = file["structure/numbers"][()], file["structure/positions"][()]
            state: dict[str, Any] = {"has_spin": "spin_density" in file}
            order = np.arange(len(file["density/indptr"]) - 1)
            if "state" in file:
                state, order = json.loads(file["state"][()].tobytes()), file["orbital_order"][()]
        state = {"multiplicity": 1, "solvent": "none"} | state
        ours, difference = self._structure, None
        if not np.array_equal(numbers, ours.numbers):
            raise InputError(
                f"{path} belongs to another molecule: its {numbers.size} atoms are not the "
                f"{len(ours)} of {ours.name}, in the same order. Name another file."
            )
        if resuming:
            for key in _IDENTITY:
                if state.get(key) != self._settings[key]:
                    difference = f"{key} {state.get(key)}, not {self._settings[key]}"
            if np.abs(positions - ours.positions).max() > _SAME_PLACE_ANGSTROM:
                difference = "another geometry"
        if difference:
            raise InputError(
                f"{path} is the checkpoint of a job with {difference}. Name another checkpoint; "
                "--guess can start from this one's density."
            )
        if order.size not in (self._model.layout.size, self._spins.layout.size):
            raise InputError(
                f"{path} has {order.size} orbitals, and this job {self._model.layout.size}: their "
                "bases or spins differ. Leave out --guess."
            )
        return state, order

    def _read_matrix(self, path: Path, name: str, order: np.ndarray, sign: int | None) -> Matrix:
        """`sign` relates the lower triangle to the stored upper one; None if both are stored."""
        owner = self._model if order.size == self._model.layout.size else self._spins
        layout, ours = owner.layout, owner.user_orbitals
        rows = read_rows(path, name, layout)
        if sign:
            on_diagonal = rows.column == rows.row_of_entries() + layout.first
            rows = rows._replace(value=np.where(on_diagonal, 0.5, 1.0) * rows.value)
        if not np.array_equal(order, ours):
            rows = aij.renumber(rows, layout, np.argsort(ours)[order], layout)
        matrix = self._algebra.from_rows(layout, rows.run)
        return matrix.add(1.0, matrix.transpose(), sign) if sign else matrix


def _read_arrays(path: Path) -> dict[str, np.ndarray]:
    with reading(path) as file:
        return {name: dataset[()] for name, dataset in file.get("arrays", {}).items()}
