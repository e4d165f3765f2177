"""The HTML report."""

from html.parser import HTMLParser
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.sparse import csr_matrix
from support import DATA, structure_file

from distdm import Structure
from distdm.cli.main import main
from distdm.cli.report import contents
from distdm.io.structures import write_job
from distdm.structure.atoms import Labels
from distdm.structure.water import build_water

HOSTILE = "<script>alert('$x^')</script>&amp;"


class Page(HTMLParser):
    def __init__(self, result):
        super().__init__()
        self.tags, self.texts = [], []
        assert main(["report", str(result), "-o", "report.html"]) == 0
        with open("report.html", encoding="utf-8") as file:
            self.feed(file.read())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_names_stay_text_and_nothing_is_fetched():
    water, name = build_water(2), "<b onload=x>.h5"
    columns = ["O", "H", "H"] * 2, [HOSTILE] * 3 + ["HOH"] * 3, ["A"] * 6, list("111222")
    labels = Labels(*map(np.array, columns))
    write_job(Path("in.h5"), Structure(water.numbers, water.positions, labels=labels), {})
    assert main(["scf", "in.h5", "-o", name, "--frontier", "2"]) == 0
    page = Page(name)
    with h5py.File(name) as file:
        heat = file["results"].attrs["heat_of_formation_kcal_mol"]
        charge = file["results/atomic_charges"][:3].sum()
    assert {name, f"A/{HOSTILE}/1", f"{charge:+.3f}", "HOMO-1"} <= set(page.texts)
    assert f"{heat:.4f} kcal/mol" in "".join(page.texts)
    assert not {"script", "b", "link"} & {tag for tag, _ in page.tags}
    assert [a["src"][:5] for _, a in page.tags if "src" in a] == ["data:"] * 6


@pytest.mark.parametrize(
    ("words", "status", "text"),
    [
        ("cyanamide --max-iterations 1", 3, "NOT CONVERGED"),
        ("methyl --multiplicity 2 --bond-orders", 0, "<S^2>"),
        ("disulfane --method pm6 --solvent water --frontier 0", 0, "has computed none"),
        ("cyanamide --method hf --basis sto-3g", 0, "HF/sto-3g"),
    ],
)
def test_every_kind_of_result(words, status, text):
    name, *flags = words.split()
    assert main(["scf", str(structure_file(name)), *flags, "-o", "a.h5"]) == status
    assert text in "".join(Page("a.h5").texts)


def test_the_first_format_version():
    assert "AM1" in Page(DATA / "result-v1.h5").texts


def test_decay_is_that_of_the_stored_density(tmp_path, monkeypatch):
    assert main(["scf", str(structure_file("mixture")), "-o", "a.h5"]) == 0
    monkeypatch.setattr(contents, "_ENTRIES_AT_ONCE", 100)
    read = contents.read_contents(tmp_path / "a.h5")
    with h5py.File("a.h5") as file:
        parts = tuple(file[f"density/{name}"][()] for name in ("data", "indices", "indptr"))
    sizes = np.abs(csr_matrix(parts).toarray())
    centres = np.repeat(read.structure.positions, np.where(read.structure.numbers > 1, 4, 1), 0)
    shells = np.linalg.norm(centres[:, None] - centres, axis=2) // contents.SHELL_ANGSTROM
    expected = [sizes[shells == n].max(initial=0) for n in range(contents.SHELLS)]
    assert read.sparsity.largest == pytest.approx(expected)
    assert np.sort(read.sparsity.picture, None) == pytest.approx(np.sort(sizes, None))


def test_what_is_no_sound_result_is_refused(capsys):
    assert main(["scf", str(structure_file("cyanamide")), "-o", "a.h5"]) == 0
    with h5py.File("a.h5", "r+") as file:
        file["density/data"][3] = 0.25
    for source, output, cause in (
        ("a.h5", "a.html", "checksum"),
        (DATA / "input-v1.h5", "a.html", "holds no result"),
        (structure_file("cyanamide"), "a.html", "as HDF5"),
        (DATA / "result-v1.h5", "a.h5", "End the name in .html"),
    ):
        assert main(["report", str(source), "-o", output]) == 2
        assert cause in capsys.readouterr().err
