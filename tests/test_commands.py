"""The commands, as a user runs them."""

import json
import os
import re
import shutil

import h5py
import numpy as np
import pytest
from scipy.io import mmread, mmwrite
from scipy.sparse import csr_matrix
from support import DATA, assert_matches, gapped, reference, structure_file

import distdm
from distdm.cli.main import main
from distdm.io.files import replacing


def errors_of(done):
    assert "Traceback" not in done.stderr
    return [line for line in done.stderr.splitlines() if line.startswith("error:")]


@pytest.mark.parametrize("ranks", [1, 3])
def test_prepare_run_and_run_the_result_again(command, python, tmp_path, ranks):
    prepare = ["prepare", structure_file("formate"), "--charge", "-1", "--METHOD", "AM1"]
    assert command(*prepare, "-o", "input.h5").returncode == 0
    before = (tmp_path / "input.h5").read_bytes()
    done = python("-m", "distdm.scf", "input.h5", "-o", "out.h5", "--json", "a.json", ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "input.h5").read_bytes() == before
    result = json.loads((tmp_path / "a.json").read_text())
    assert_matches(result, reference("formate", "am1"))
    assert [result[key] for key in ("ranks", "atoms", "orbitals", "electrons")] == [
        ranks,
        4,
        13,
        18,
    ]
    rows = re.findall(r"^ +(\d+) +-\d+\.\d{6} ", done.stdout, re.MULTILINE)
    assert rows == [str(n + 1) for n in range(result["iterations"])]

    with h5py.File(tmp_path / "out.h5") as file:
        assert file["results"].attrs["total_energy_ev"] == result["total_energy_ev"]
        density = csr_matrix(
            tuple(file[f"density/{name}"][()] for name in ("data", "indices", "indptr"))
        )
    populations = 2 * np.add.reduceat(density.diagonal(), [0, 4, 8, 12])
    assert [4, 6, 6, 1] - populations == pytest.approx(result["atomic_charges"])

    assert command("scf", "out.h5", "--method", "pm3", "--json", "b.json").returncode == 0
    assert_matches(json.loads((tmp_path / "b.json").read_text()), reference("formate", "pm3"))


@pytest.mark.parametrize("name", ["input-v1.h5", "result-v1.h5"])
def test_files_of_every_format_version_still_run(tmp_path, name):
    assert main(["scf", str(DATA / name), "--json", str(tmp_path / "a.json")]) == 0
    assert_matches(json.loads((tmp_path / "a.json").read_text()), reference("formate", "am1"))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("scf missing.xyz", "no such file"),
        ("scf . ", "is a directory"),
        ("scf cut.h5", "damaged"),
        ("scf future.h5", "Upgrade distdm"),
        ("scf gold.xyz", "no parameters for atom 1 (Au). It has H, C, N"),
        ("scf ion.xyz --charge 0", "17 valence electrons at charge 0, which cannot form a singlet"),
        ("prepare ion.xyz --charge 0 -o kept.h5", "cannot form a singlet"),
        ("scf ion.xyz --charge 19", "no valence electrons"),
        ("scf ion.xyz --charge -11", "hold only 26"),
        ("scf ion.xyz --charge -9 --solver ot", "all full or all empty"),
        ("scf ion.xyz --charge 0.5", "whole number"),
        ("scf ion.xyz --multiplicity 3", "cannot have multiplicity 3"),
        ("scf ion.xyz --multiplicity 2 --solver ot", "closed shells"),
        ("scf ion.xyz --solvent watr", "Did you mean 'water'"),
        ("scf ion.xyz --solvent 0.5", "at least 1"),
        ("scf ion.xyz --method hf --basis sto-3g --solvent water", "only with a semiempirical"),
        ("optimize ion.xyz -o ion.xyz", "is the input"),
        ("optimize ion.xyz -o a.xyz --freeze 1-5", "from 1 to 4"),
        ("optimize ion.xyz -o a.xyz --freeze 1-4", "every atom is frozen"),
        ("optimize ion.xyz -o a.xyz --max-gradient 0", "above 0"),
        ("optimize ion.xyz -o a.sdf", "needs the bonds"),
        ("scf ion.xyz --solver sp3", "Choose from: sp2"),
        ("scf ion.xyz --level-shift nan", "must be a number"),
        ("scf ion.xyz --max-iterations 0", "between 1"),
        ("scf ion.xyz --solver diagonalize --threshold 1e-5", "Leave out --threshold"),
        ("scf ion.xyz --colour", "unrecognized"),
        ("scf kept.h5 -o ./kept.h5", "is the input"),
        ("scf kept.h5 --json link.h5", "is the input"),
        ("scf kept.h5 -o ion.xyz", "would hold HDF5"),
        ("scf kept.h5 -o a.h5 --json a.h5", "two outputs"),
        ("scf kept.h5 --json nowhere/a.json", "cannot write nowhere/a.json"),
        ("scf kept.h5 --alpha-groups 1", "only with --solver bisalfa"),
        ("scf kept.h5 --solver bisalfa --alpha-groups 2", "at least as many ranks"),
        ("scf kept.h5 --solver bisalfa --pattern-cutoff 5", "only with --pattern fock"),
        ("scf kept.h5 --solver bisalfa --pattern fokc", "is no file"),
        ("density ion.xyz --occupied 1", "not a Matrix Market file"),
        ("density ion.xyz --occupied 1 -o kept.txt", "End its name in .mtx"),
        ("scf kept.h5 --checkpoint kept.h5", "is the input"),
        ("scf kept.h5 --checkpoint nowhere/c.h5", "cannot write nowhere/c.h5"),
        ("scf kept.h5 --checkpoint cut.h5", "damaged"),
        ("scf kept.h5 --checkpoint ion.xyz", "as HDF5"),
        ("scf ion.xyz --charge -1 --checkpoint kept.h5", "is not a checkpoint"),
        ("scf kept.h5 --restart c.h5", "no checkpoint c.h5"),
        ("scf kept.h5 --time-limit 10", "add --checkpoint"),
        ("scf kept.h5 --guess lewsi", "is no file"),
        ("scf kept.h5 --guess kept.h5", "is not a result or a checkpoint"),
        ("build water 0 -o kept.h5", "must be 1 to"),
        ("build water 5 --density 3 -o kept.h5", "--density"),
        ("build water 5 -o water.txt", "End it in"),
        ("", "COMMAND"),
    ],
)
def test_bad_input_gets_one_message_and_damages_nothing(
    tmp_path, monkeypatch, capsys, words, cause
):
    monkeypatch.chdir(tmp_path)
    shutil.copy(structure_file("formate"), "ion.xyz")
    for name in ("kept.h5", "future.h5"):
        shutil.copy(DATA / "input-v1.h5", name)
    os.symlink("kept.h5", "link.h5")
    with h5py.File("future.h5", "r+") as file:
        file.attrs["format_version"] = 99
    (tmp_path / "cut.h5").write_bytes((DATA / "input-v1.h5").read_bytes()[:2000])
    (tmp_path / "gold.xyz").write_text("1\n\nAu 0 0 0\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(words.split()) == 2
    [message] = capsys.readouterr().err.splitlines()
    assert cause in message
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    "words",
    [
        ["missing.xyz"],
        [structure_file("formate"), "--charge=0"],
        [structure_file("formate"), "--colour"],
    ],
)
def test_bad_input_under_mpiexec(command, words):
    done = command("scf", *words, ranks=3)
    assert (done.returncode, len(errors_of(done))) == (2, 1)


def test_no_convergence_gives_status_3_and_the_json(command, tmp_path):
    done = command(
        "scf", structure_file("mixture"), "--max-iterations", 2, "--json", "a.json", ranks=2
    )
    assert (done.returncode, len(errors_of(done))) == (3, 1)
    assert json.loads((tmp_path / "a.json").read_text())["converged"] is False


@pytest.mark.parametrize(("solver", "ranks"), [("sp2", 1), ("bisalfa", 3)])
def test_density_of_a_matrix_market_file(python, tmp_path, solver, ranks):
    array, exact, _ = gapped(40, 15, 0.2, np.random.default_rng(1))
    mmwrite(tmp_path / "h.mtx", csr_matrix(array))
    words = f"h.mtx --occupied 15 --solver {solver} -o d.mtx --json d.json".split()
    done = python("-m", "distdm.density", *words, ranks=ranks)
    assert done.returncode == 0, done.stderr
    np.testing.assert_allclose(mmread(tmp_path / "d.mtx").toarray(), exact, atol=1e-5)
    result = json.loads((tmp_path / "d.json").read_text())
    assert result["band_energy"] == pytest.approx(2 * np.vdot(exact, array), rel=1e-7)
    assert ("alpha_rounds" in result) == (solver == "bisalfa")


def test_density_without_a_gap_gives_status_3_and_no_matrix(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mmwrite("h.mtx", np.diag([0.0, 1, 1, 2]))
    assert main(["density", "h.mtx", "--occupied", "2", "-o", "d.mtx", "--json", "d.json"]) == 3
    assert "no gap" in capsys.readouterr().err
    assert json.loads((tmp_path / "d.json").read_text())["converged"] is False
    assert not (tmp_path / "d.mtx").exists()


def test_a_failure_on_one_rank_ends_all(python):
    script = """import sys
from mpi4py import MPI
from distdm.cli.main import main
from distdm.density import sp2
if MPI.COMM_WORLD.rank == 1:
    sp2.solve = lambda problem: bytearray(2**60)
sys.exit(main(sys.argv[1:]))"""
    done = python("-c", script, "scf", structure_file("mixture"), ranks=3)
    assert done.returncode == 1
    [message] = errors_of(done)
    assert "out of memory on rank 1" in message


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "a.json"
    path.write_text("old")
    with pytest.raises(distdm.InputError, match="no space"), replacing(path) as draft:
        draft.write_text("ne")
        raise OSError(28, "disk full")
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("a.json", "old")]


def test_prepare_never_starts_mpi(python):
    script = (
        "import sys, distdm.cli.main as m; m.main(sys.argv[1:]); print('mpi4py' in sys.modules)"
    )
    done = python("-c", script, "prepare", structure_file("mixture"), "-o", "a.h5")
    assert done.stdout.splitlines()[-2:] == ["wrote a.h5", "False"]
