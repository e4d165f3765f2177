"""Binary matrix files, as SciPy, PETSc and h5py write and read them."""

import gzip

import h5py
import numpy as np
import pytest
from fock import dense
from hypothesis import given
from hypothesis import strategies as st
from petsc4py import PETSc
from scipy import sparse
from scipy.io import mmread
from support import SHARED, decaying, distribute, needs_shared, random_layout

import distdm
from distdm.io.matrices import read_matrix, write_matrix
from distdm.parallel import on_root

ARRAY = decaying(23, np.random.default_rng(1))
CSR = sparse.csr_matrix(ARRAY)


def elsi(path, width, is_complex=0):
    header = [170915, -910910, is_complex, 23, 14, CSR.nnz, *[-910910] * 10]
    parts = np.array([*header, *CSR.indptr[:-1] + 1], f"<i{width}"), CSR.indices + 1, CSR.data
    path.write_bytes(b"".join(part.tobytes() for part in parts))


def petsc(path, kind="aij"):
    matrix = PETSc.Mat().createAIJ(
        CSR.shape, csr=(CSR.indptr, CSR.indices, CSR.data), comm=PETSc.COMM_SELF
    )
    viewer = PETSc.Viewer().createBinary(str(path), "w", comm=PETSc.COMM_SELF)
    viewer.pushFormat(
        PETSc.Viewer.Format.NATIVE if kind == "dense" else PETSc.Viewer.Format.DEFAULT
    )
    matrix.convert(kind).view(viewer)
    viewer.destroy()


def npz(path, matrix):
    with path.open("wb") as file:
        sparse.save_npz(file, matrix)


def hdf5(path, **datasets):
    with h5py.File(path, "w") as file:
        file.update(datasets)


def packed(path):
    elsi(path, 4)
    path.write_bytes(gzip.compress(path.read_bytes()))


WRITERS = {
    "elsi-32": lambda path: elsi(path, 4),
    "elsi-64": lambda path: elsi(path, 8),
    "gzipped": packed,
    "petsc": petsc,
    "petsc-dense": lambda path: petsc(path, "dense"),
    **{
        f"npz-{form}": lambda path, form=form: npz(path, CSR.asformat(form))
        for form in ("csr", "csc", "coo")
    },
    "hdf5-dense": lambda path: hdf5(path, H=ARRAY.astype(">f8")),
    "hdf5-csr": lambda path: hdf5(path, data=CSR.data, indices=CSR.indices, indptr=CSR.indptr),
}


def written(comm, folder, write):
    on_root(comm, lambda: write(folder / "matrix"))
    return folder / "matrix"


@pytest.mark.parametrize("form", WRITERS)
def test_a_format_is_known_by_its_content(comm, shared_folder, form):
    matrix, electrons = read_matrix(written(comm, shared_folder, WRITERS[form]), comm)
    assert np.array_equal(dense(matrix), ARRAY)
    assert electrons == (14 if form in ("elsi-32", "elsi-64", "gzipped") else None)


@pytest.mark.parametrize("form", ["elsi-32", "elsi-64", "petsc", "npz-csr"])
@given(seed=st.integers(0, 2**32), is_cut=st.booleans())
def test_a_damaged_file_gives_our_error_or_a_matrix(comm, shared_folder, form, seed, is_cut):
    def damage(path):
        WRITERS[form](path)
        data, random = bytearray(path.read_bytes()), np.random.default_rng(seed)
        data[random.integers(8, 400)] = random.integers(256)
        path.write_bytes(data[: random.integers(len(data)) if is_cut else None])

    try:
        matrix, _ = read_matrix(written(comm, shared_folder, damage), comm)
    except distdm.InputError as error:
        assert "matrix" in str(error)
    else:
        assert not is_cut and matrix.getSize()[0] <= 23
    comm.Barrier()


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: elsi(path, 8, is_complex=1), "complex"),
        (lambda path: npz(path, 1j * CSR), "complex"),
        (lambda path: npz(path, CSR[:5]), "5 × 23. It must be square"),
        (lambda path: hdf5(path, H=ARRAY, S=ARRAY), "2 matrices. Name one of H, S"),
    ],
)
def test_refusals(comm, shared_folder, write, cause):
    with pytest.raises(distdm.InputError, match=cause):
        read_matrix(written(comm, shared_folder, write), comm)


def test_one_of_several_matrices_by_name(comm, shared_folder):
    path = written(comm, shared_folder, lambda path: hdf5(path, H=ARRAY, S=2 * ARRAY))
    assert np.array_equal(dense(read_matrix(path.with_name("matrix:S"), comm).matrix), 2 * ARRAY)


def load_petsc(path):
    viewer = PETSc.Viewer().createBinary(str(path), "r", comm=PETSc.COMM_SELF)
    return sparse.csr_matrix(dense(PETSc.Mat().create(PETSc.COMM_SELF).load(viewer)))


@pytest.mark.parametrize(
    ("suffix", "load"),
    [
        ("mtx.gz", mmread),
        ("npz", sparse.load_npz),
        ("petsc", load_petsc),
        ("csc", None),
        ("h5", None),
    ],
)
def test_writing(comm, shared_folder, suffix, load):
    path = shared_folder / f"matrix.{suffix}"
    write_matrix(path, distribute(ARRAY, random_layout(comm, 23, np.random.default_rng(2))), 14)
    assert np.array_equal(dense(read_matrix(path, comm).matrix), ARRAY)
    assert not load or np.array_equal(load(path).toarray(), ARRAY)


@needs_shared
@pytest.mark.parametrize(
    ("name", "occupied", "expected"),
    [
        ("elsi-{}.csc", 112, (-2622.8821450932, -0.2273116665, -0.1896945349)),
        ("ntpoly-{}.mtx", 5, (-45.9439425566, -0.3974903980, 0.5825224700)),
    ],
)
def test_matrices_of_other_codes(comm, name, occupied, expected):
    h, s = (read_matrix(SHARED / "matrices" / name.format(x), comm).matrix for x in "HS")
    result = distdm.solve_density(h, occupied, overlap=s)
    assert result.band_energy == pytest.approx(expected[0], rel=1e-7)
    assert (result.homo, result.lumo) == pytest.approx(expected[1:], abs=1e-5)
