"""mmCIF, MOPAC's input, SDF and ASE's formats; and the shared files as people bring them."""

import contextlib
import gzip
import json

import ase.io
import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SHARED, needs_shared, structure_file

import distdm
from distdm.cli.main import main
from distdm.io.structures import read_job, write_structure

POSITIONS = [[0.0, 0.0, 0.117], [0.0, 0.757, -0.467]]
HYDROXIDE = {
    "a.mop": "* remark\nAM1 1SCF +\ncharge=-1\ntitle\n\n"
    "O(first) 0 1 0 1 0.117 1\nH 0,0.757,-0.467\n",
    "a.sdf": "name\n  program           3D\n\n  2  1  0  0  0  0  0  0  0  0999 V2000\n"
    "    0.0000    0.0000    0.1170 O   0  0\n    0.0000    0.7570   -0.4670 H   0  0\n"
    "  1  2  1  0\nM  CHG  1   1  -1\nM  END\n$$$$\n",
    "a.mol": "\n\n\n  0  0  0     0  0            999 V3000\nM  V30 BEGIN CTAB\nM  V30 BEGIN ATOM\n"
    "M  V30 1 O 0 0 0.117 0 CHG=-1\nM  V30 2 H 0 0.757 -0.467 0\nM  V30 END ATOM\nM  END\n",
    "a.cif": "data_a\nloop_\n_atom_site.type_symbol\n_atom_site.label_alt_id\n"
    "_atom_site.occupancy\n"
    "_atom_site.Cartn_x\n_atom_site.Cartn_y\n_atom_site.Cartn_z\n"
    "O . 1 0 0 0.117\nH A 0.3 0 1 0\nH B 0.7 0 0.757 -0.467\n",
    "a.gjf": "#P HF/3-21G\n\ntitle\n\n-1 1\nO 0. 0. 0.117\nH 0. 0.757 -0.467\n\n",
}
SAVED_AS = {
    "plain": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "lower": lambda text: text.lower().encode(),
    "upper": lambda text: text.upper().encode(),
}


@pytest.mark.parametrize("way", SAVED_AS)
@pytest.mark.parametrize("name", HYDROXIDE)
def test_however_it_was_saved(tmp_path, name, way):
    way = "plain" if (name, way) == ("a.gjf", "lower") else way  # ASE insists on 'O'
    path = tmp_path / (name.upper() if way == "upper" else name + ".gz" * (way == "gzip"))
    path.write_bytes(SAVED_AS[way](HYDROXIDE[name]))
    structure = distdm.read_structure(path)
    assert (structure.numbers.tolist(), structure.positions.tolist()) == ([8, 1], POSITIONS)
    assert structure.charge == (None if name == "a.cif" else -1)


@settings(max_examples=1000)
@given(
    name=st.sampled_from(["a.mop", "a.sdf", "a.mol", "a.cif"]),
    edits=st.lists(
        st.tuples(
            st.integers(0, 250),
            st.integers(0, 12),
            st.binary(max_size=3) | st.text("019 \n.-?e=(", max_size=5).map(str.encode),
        ),
        max_size=4,
    ),
)
def test_any_damage_gives_a_structure_or_our_error(tmp_path, name, edits):
    data = bytearray(HYDROXIDE[name].encode())
    for place, length, replacement in edits:
        data[place % len(data) : place % len(data) + length] = replacement
    (tmp_path / name).write_bytes(data)
    with contextlib.suppress(distdm.InputError):
        assert np.isfinite(distdm.read_structure(tmp_path / name).positions).all()


def test_z_matrix_with_a_dummy_atom(tmp_path):
    rows = "O 0 0 0 0 0 0 0 0 0\nO 1.4 1 0 0 0 0 1 0 0\nXX 1 0 90 0 0 0 2 1 0\n"
    rows += "H 0.96 1 100 1 20 1 1 2 3\nH 0.97 1 101 1 115 1 2 1 4\n"
    (tmp_path / "a.mop").write_text(f"PM6 TRIPLET EPS=4 GRADIENTS\n\n\n{rows}")
    structure, stated = read_job(tmp_path / "a.mop", None)
    atoms = ase.Atoms(structure.numbers, structure.positions)
    measured = atoms.get_distance(1, 3), atoms.get_angle(3, 1, 0), atoms.get_dihedral(3, 1, 0, 2)
    assert measured == pytest.approx((0.97, 101, 115))
    assert structure.multiplicity == 3
    assert distdm.Settings(**stated) == distdm.Settings(method="pm6", solvent=4, gradient=True)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("a.mop", "1SCF", "SYMMETRY", "cannot follow the keyword SYMMETRY"),
        ("a.mop", "1SCF", "PM3", "method twice"),
        ("a.mop", "0.757", "0.7x7", "line 7"),
        ("a.sdf", "  2  1", "999  1", "cut short"),
        ("a.sdf", "M  CHG  1   1  -1\n", "", "leaves out hydrogens"),
        ("a.mol", "CTAB\n", "CTAB\nM  V30 COUNTS 1000000000000 0\n", "announced, but 2 found"),
        ("a.cif", "0.757", "?", "row 3"),
        ("a.cif", " -0.467", "", "not valid CIF"),
    ],
)
def test_bad_files_name_their_cause(tmp_path, name, old, new, cause):
    (tmp_path / name).write_text(HYDROXIDE[name].replace(old, new))
    with pytest.raises(distdm.InputError, match=cause):
        distdm.read_structure(tmp_path / name)


@pytest.mark.parametrize("name", ["a.mop", "a.sdf", "a.mol", "a.cif"])
def test_a_moved_structure_reads_back(tmp_path, name):
    source, target = tmp_path / name, tmp_path / f"new-{name}"
    source.write_text(HYDROXIDE[name])
    structure, stated = read_job(source, None)
    write_structure(target, structure.at(structure.positions + 1), stated, source)
    back, restated = read_job(target, None)
    assert back.positions == pytest.approx(structure.positions + 1)
    assert (back.charge, restated) == (structure.charge, stated)


@pytest.mark.parametrize("name", ["a.traj", "a.json", "a.gen", "POSCAR"])
def test_what_ase_writes(tmp_path, name):
    atoms = ase.io.read(structure_file("cyanamide"))
    atoms.cell = [9, 9, 9]
    ase.io.write(tmp_path / name, atoms)
    assert distdm.read_structure(tmp_path / name).positions == pytest.approx(atoms.positions)


def test_labels_cannot_announce_more_than_the_limit(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["structure/numbers"], file["structure/positions"] = [8, 1], POSITIONS
        file.create_dataset("structure/labels/name", (10**12,), "S4", chunks=(1000,))
    with pytest.raises(distdm.InputError, match="which is the limit"):
        distdm.read_structure(tmp_path / "a.h5")


def test_pdb_of_more_atoms_than_its_columns_count(tmp_path):
    places = 2.0 * np.indices((47, 47, 46)).reshape(3, -1).T
    serials = (f"{n:5}" if n < 10**5 else f"A{n % 10**4:04}" for n in range(len(places)))
    rows = (
        f"HETATM{serial}  H   UNK AA00Z    {x:8.3f}{y:8.3f}{z:8.3f}\n"
        for serial, (x, y, z) in zip(serials, places, strict=True)
    )
    (tmp_path / "a.pdb").write_text("".join(rows))
    assert np.array_equal(distdm.read_structure(tmp_path / "a.pdb").positions, places)


METHANOLS = "windows utf16 atomic-numbers labels-tabs no-header fortran-exponents extended"
OUTCOMES = [
    *((f"methanol-{kind}.xyz", -49.057, "") for kind in METHANOLS.split()),
    ("methanol-two-frames.xyz", -49.057, "frame 1 of 2"),
    ("1l2y-38-models.pdb.gz", -933.494, "model 1 of 38"),
    ("1l2y-38-models.cif.gz", -933.494, "model 1 of 38"),
    ("short-lines.pdb", -173.469, ""),
    ("crambin.mop --method rm1", -2484.083, "no meaning here"),
    ("ethene-z-matrix.mop", 15.062, ""),
    ("acetate-keywords.mop", -102.924, "AM1"),
    ("1aki-no-hydrogens.pdb.gz", None, "PDBFixer"),
    ("methanol-truncated.xyz", None, "6 atoms announced, but 4 found"),
    ("methanol-duplicate-atom.xyz", None, "coincide"),
    ("methanol-in-nanometres.xyz", None, "is the unit ångström"),
    ("methanol-nan.xyz", None, "line"),
    ("gold-dimer.xyz", None, "no parameters for atom 1 (Au). It has H"),
]


@needs_shared
@pytest.mark.parametrize(("words", "heat", "message"), OUTCOMES)
def test_files_as_people_bring_them(tmp_path, capsys, words, heat, message):
    file, *flags = words.split()
    status = main(
        ["scf", str(SHARED / "formats" / file), *flags, "--json", str(tmp_path / "a.json")]
    )
    assert status == (2 if heat is None else 0)
    assert message in "".join(capsys.readouterr())
    if heat is not None:
        result = json.loads((tmp_path / "a.json").read_text())
        allowed = max(2e-3, 1e-4 * result["atoms"])
        assert result["heat_of_formation_kcal_mol"] == pytest.approx(heat, abs=allowed)
