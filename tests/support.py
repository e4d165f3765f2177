"""Data and matrices that several tests share."""

from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest
from accuracy import compare, load, settings_of
from fock import dense
from scipy.sparse import csr_matrix

import distdm
from distdm.algebra import ENGINES, aij
from distdm.algebra.layout import RowLayout
from distdm.io.results import summary_of

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.exists(), reason="the shared data folder is absent")
each_engine = pytest.mark.parametrize("engine", ENGINES)


def references(folder=DATA):
    path = folder / "references.jsonl"
    return load(path) if path.exists() else []


def reference(name, method="rm1"):
    return next(
        r for r in references() if (r["name"], r["method"]) == (name, method) and "solvent" not in r
    )


def structure_file(name):
    return DATA / "structures" / f"{name}.xyz"


def run_reference(line, comm=None, **settings):
    settings = distdm.Settings(**settings_of(line), **settings)
    return distdm.run_scf(distdm.read_structure(line["file"]), settings, comm=comm)


def assert_matches(result, line):
    result = result if isinstance(result, dict) else summary_of(result)
    assert result["converged"]
    for name, (error, tolerance) in compare(result, line).items():
        assert error <= tolerance, name


def random_layout(comm, size, random):
    """Uneven, and often with ranks that own nothing."""
    cuts = np.sort(random.integers(0, size + 1, comm.size - 1))
    return RowLayout(comm, np.concatenate(([0], cuts, [size])))


def distribute(array, layout):
    local = csr_matrix(array[layout.first : layout.end])
    return aij.assemble(layout, aij.Rows(local.indptr, local.indices, local.data))


def on_engine(engine, array, layout):
    return resolve_name(ENGINES[engine]).from_petsc(distribute(array, layout))


def gathered(matrix):
    return dense(matrix.to_petsc())


def decaying(size, random, symmetric=True):
    """Entries that fall off away from the diagonal, like a density's, with some exact zeros."""
    distance = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    array = random.normal(size=(size, size)) * np.exp(-distance / random.uniform(1, 6))
    array *= (random.random((size, size)) < 0.8) * (distance < 60)
    return np.triu(array) + np.triu(array, 1).T if symmetric else array


def with_levels(levels, random):
    """A matrix with these eigenvalues and localized eigenvectors, and the eigenvectors."""
    vectors = np.linalg.eigh(decaying(len(levels), random))[1][:, random.permutation(len(levels))]
    array = (vectors * levels) @ vectors.T
    return (array + array.T) / 2, vectors


def gapped(size, occupied, gap, random):
    """A matrix with spectrum in [−1, 1] and this gap, its exact density, and (HOMO, LUMO)."""
    homo = random.uniform(-0.8, 0.8 - gap)
    below = np.append(random.uniform(-1, homo, occupied - 1), homo)
    above = np.append(homo + gap, random.uniform(homo + gap, 1, size - occupied - 1))
    array, vectors = with_levels(np.concatenate((below, above)), random)
    return array, vectors[:, :occupied] @ vectors[:, :occupied].T, (homo, homo + gap)


def two_norm(array):
    return np.linalg.norm(array, 2)
