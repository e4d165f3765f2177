"""Results as JSON and as HDF5. docs/files.md has the layouts."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from petsc4py import PETSc

from distdm.algebra import aij
from distdm.io import hdf5
from distdm.io.files import replacing
from distdm.io.hdf5_matrices import write_with_matrices
from distdm.structure.atoms import Structure


def summary_of(result: Any) -> dict[str, Any]:
    """The fields of a result that belong in its JSON file and have a value."""
    names = [field.name for field in fields(result) if field.metadata.get("json", True)]
    return {name: value for name in names if (value := getattr(result, name)) is not None}


def write_json(path: Path, result: Any) -> None:
    # JSON has no NaN, which a diverged run may hold: null stands for it.
    text = json.dumps(summary_of(result), default=np.ndarray.tolist)
    plain = json.loads(text, parse_constant=lambda _: None)
    rows = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in plain.items())
    with replacing(path) as draft, draft.open("a") as file:
        file.write("{\n" + ",\n".join(rows) + "\n}\n")


def write_result(
    path: Path,
    structure: Structure,
    settings: Mapping[str, Any],
    summary: Mapping[str, Any],
    history: Sequence[Any],
    matrices: Mapping[str, PETSc.Mat],
) -> None:
    """Collective. The file holds its input, so it can be run again."""

    def write_the_rest(file: h5py.File) -> None:
        hdf5.write_input(file, structure, settings)
        group = file.create_group("results")
        for name, value in summary.items():
            if isinstance(value, dict):
                group.create_group(name).attrs.update(value)
            elif isinstance(value, np.ndarray):
                group[name] = np.char.encode(value) if value.dtype.kind == "U" else value
            else:
                group.attrs[name] = value
        for column in fields(history[0]):
            values = [getattr(row, column.name) for row in history]
            file[f"history/{column.name}"] = [np.nan if v is None else v for v in values]

    rows = {name: aij.rows_of(matrix) for name, matrix in matrices.items()}
    write_with_matrices(path, aij.layout_of(matrices["density"]), rows, write_the_rest)
