"""Matrix Market files against SciPy's reader and writer."""

import gzip

import numpy as np
import pytest
from fock import dense
from scipy.io import mmread, mmwrite
from scipy.sparse import coo_matrix
from support import decaying, distribute, random_layout

import distdm
from distdm.io import files, matrix_market, slabs
from distdm.io.matrix_market import read_matrix_market, write_matrix_market

BANNER = "%%MatrixMarket matrix coordinate real symmetric\n"
SMALL = BANNER + "% a comment\n2 2 2\n1 1 1.5\n2 1 -0.25\n"


@pytest.fixture(autouse=True)
def many_small_pieces(monkeypatch):
    monkeypatch.setattr(matrix_market, "_LINES_AT_ONCE", 37)
    monkeypatch.setattr(files, "_CHARACTERS_AT_ONCE", 7)
    monkeypatch.setattr(slabs, "_ENTRIES_PER_SLAB", 11)


@pytest.fixture
def read(comm, tmp_path):
    def write_and_read(content):
        (tmp_path / "a.mtx").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return dense(read_matrix_market(tmp_path / "a.mtx", comm))

    return write_and_read


@pytest.mark.parametrize("form", [np.asarray, coo_matrix])
@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
def test_reads_what_scipy_writes(comm, tmp_path, form, symmetry):
    array = decaying(21, np.random.default_rng(1), symmetric=symmetry == "symmetric")
    mmwrite(tmp_path / "a.mtx", form(array), symmetry=symmetry)
    np.testing.assert_allclose(
        dense(read_matrix_market(tmp_path / "a.mtx", comm)), array, rtol=1e-14
    )


def test_scipy_reads_what_we_write(comm, shared_folder):
    random = np.random.default_rng(2)
    array = decaying(21, random)
    write_matrix_market(shared_folder / "a.mtx", distribute(array, random_layout(comm, 21, random)))
    assert np.array_equal(mmread(shared_folder / "a.mtx").toarray(), array)


def test_a_failed_write_fails_on_every_rank(comm, shared_folder):
    matrix = distribute(np.eye(9), random_layout(comm, 9, np.random.default_rng(3)))
    with pytest.raises(distdm.InputError, match="cannot write"):
        write_matrix_market(shared_folder / "nowhere" / "a.mtx", matrix)


@pytest.mark.parametrize(
    "content",
    [
        SMALL.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(SMALL.upper().encode()),
        SMALL.replace("1.5", "0.15D+01").replace("-", "−").replace("\n2 1", "\n\n1\t2"),
        SMALL.replace("2 2 2", "2 2 3") + "1 2 -0.25",
    ],
)
def test_however_it_was_saved(read, content):
    assert read(content).tolist() == [[1.5, -0.25], [-0.25, 0]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "not a Matrix Market file"),
        (SMALL.replace("real", "complex"), "takes real symmetric"),
        (SMALL.replace("2 2 2", "2 3 2"), "must be square"),
        (SMALL.replace("2 2 2", f"{10**12} {10**12} 2"), "of order 1 to"),
        (SMALL.replace("2 2 2", f"2 2 {10**12}"), "but 2 found"),
        (SMALL.replace("2 2 2", "2 2 1"), "line 5: more entries"),
        (SMALL.replace("1.5", "nan"), "line 4"),
        (SMALL.replace("1.5", "1,5"), "line 4"),
        (SMALL.replace("1 1 1.5", "0 0 1.5"), "line 4: row and column must be 1 to 2"),
        (SMALL.replace("1 1 1.5", "1 2 1.5"), "row 1, column 2 twice"),
    ],
)
def test_bad_files_name_their_cause(read, content, cause):
    with pytest.raises(distdm.InputError, match=cause):
        read(content)
