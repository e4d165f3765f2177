"""Building, ordering and reading structures."""

import codecs
import contextlib
import gzip

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import cKDTree
from support import SHARED, needs_shared

import distdm
from distdm.io.structures import read_job, write_structure
from distdm.structure.ordering import locality_order
from distdm.structure.water import build_water

POSITIONS = [[0.0, 0.0, 0.117], [0.0, 0.757, -0.467], [0.0, -0.757, -0.467]]
ATOMS = "O 0.0 0.0 0.117\nH 0.0 0.757 -0.467\nH 0.0 -0.757 -0.467\n"
XYZ = f"3\nwater, 1 Å\n{ATOMS}"


def record(name, residue, x, element="", location=" ", occupancy=1.0, number=1):
    return (
        f"ATOM      1 {name:4}{location}{residue:4}A{number:4}    {x:8.3f}   0.000   0.000"
        f"{occupancy:6.2f}  0.00          {element:>2}\n"
    )


PDB = record(" O", "HOH", 0) + record(" H1", "HOH", 1) + record(" H2", "HOH", -1)


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="a.xyz", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return distdm.read_structure(tmp_path / name, **options)

    return write_and_read


@pytest.mark.parametrize(
    "content",
    [
        XYZ.replace("\n", "\r\n").encode("utf-8-sig"),
        XYZ.replace("\n", "\r").encode("cp1252"),
        XYZ.encode("utf-16"),
        XYZ.encode("utf-16-be"),
        codecs.BOM_UTF32_BE + XYZ.encode("utf-32-be"),
        gzip.compress(XYZ.encode()),
        XYZ.replace("-", "−").replace(" ", "\u00a0"),
        XYZ.replace("O ", "o1\t").replace("H ", "1 ").replace("0.117", "1.17D-01"),
        f"\n{XYZ}\n\n",
        ATOMS,
        f"3\n{ATOMS}",
        f"3\n\n{ATOMS.replace(' ', ', ')}",
        f"3\n\n{ATOMS.replace('O ', 'O 8.0 ').replace('H ', 'H 1.0 ')}",
        "3\nProperties=species:S:1:q:R:1:pos:R:3\n"
        + ATOMS.replace("O ", "O 5 ").replace("H ", "H 2 "),
    ],
)
def test_xyz_however_it_was_saved(read, content):
    structure = read(content)
    assert structure.numbers.tolist() == [8, 1, 1]
    assert structure.positions.tolist() == POSITIONS


def test_frames_and_the_charge_of_extended_xyz(read, caplog):
    both = XYZ + "1\ncharge=-1\nCl 0 0 0\n"
    assert len(read(both)) == 3
    assert "frame 1 of 2" in caplog.text
    assert read(both, frame=2).charge == -1
    with pytest.raises(distdm.InputError, match="no frame 3"):
        read(both, frame=3)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.xyz", "", "is empty"),
        ("a.xyz", "0\n\n", "no atoms"),
        (
            "a.xyz",
            XYZ.replace("3", "1000000000000", 1),
            "1000000000000 atoms announced, but 3 found",
        ),
        ("a.xyz", XYZ.replace("3", "2", 1), "line 5"),
        ("a.xyz", XYZ.replace("0.117", "nan"), "line 3"),
        ("a.xyz", XYZ.replace("0.117", "0,117"), "line 3"),
        ("a.xyz", XYZ.replace("0.117", "1e999"), "finite"),
        ("a.xyz", XYZ.replace("O ", "Xx "), "'Xx' is not an element"),
        ("a.xyz", XYZ.replace("-0.757", "0.757"), r"atoms 2 \(H\) and 3 \(H\) coincide"),
        ("a.xyz", XYZ.replace("0.", "0.0"), "is the unit ångström"),
        ("a.xyz", gzip.compress(XYZ.encode())[:-9], "cannot read"),
        ("a.xyz", b"\x89PNG\0\0\x01", "not a text file"),
        ("a.qqq", XYZ, "cannot tell the format"),
        ("a.h5", XYZ, "as HDF5"),
        ("a.pdb", XYZ, "no ATOM"),
        ("a.pdb", PDB[:-40], "line 3.*cut short"),
        ("a.pdb", PDB.replace("-1.000", "-1.0x0"), "line 3"),
        ("a.pdb", record(" CA", "GLY", 0), "no hydrogens"),
    ],
)
def test_bad_files_name_their_cause(read, name, content, cause):
    with pytest.raises(distdm.InputError, match=cause):
        read(content, name)


def test_elements_from_pdb_atom_names(read):
    atoms = [
        (" CA", "ALA", 6), ("CA", "ALA", 6), ("CA", "CA", 20), ("HG11", "VAL", 1),
        ("2HG", "MET", 1), (" Cl", "Cl", 17), (" CLA", "CLA", 17), ("CL1", "LIG", 17),
        (" CD1", "LIG", 6),
        ("FE", "HEM", 26), (" NA", "HEM", 7), ("HO2'", "LIG", 1), (" OH2", "TIP3", 8),
    ]  # fmt: skip
    text = "".join(record(name, residue, 2 * n) for n, (name, residue, _) in enumerate(atoms))
    assert read(text, "a.PDB").numbers.tolist() == [number for *_, number in atoms]


def test_pdb_models_and_alternate_locations(read):
    locations = record(" O", "HOH", 5, "O", "A", 0.3, 2) + record(" O", "HOH", 6, "O", "B", 0.7, 2)
    text = f"MODEL 1\n{PDB}ENDMDL\nMODEL 2\n{PDB}{locations}ENDMDL\nEND\n"
    assert len(read(text, "a.pdb")) == 3
    assert read(text, "a.pdb", frame=2).positions[:, 0].tolist() == [0, 1, -1, 6]


@settings(max_examples=300)
@given(
    name=st.sampled_from(["a.xyz", "a.pdb"]),
    edits=st.lists(
        st.tuples(st.integers(0, 250), st.integers(0, 4), st.binary(max_size=4)), max_size=4
    ),
)
def test_any_damage_gives_a_structure_or_our_error(read, name, edits):
    data = bytearray((XYZ if name == "a.xyz" else PDB).encode())
    for place, length, replacement in edits:
        data[place % len(data) : place % len(data) + length] = replacement
    with contextlib.suppress(distdm.InputError):
        assert np.isfinite(read(bytes(data), name).positions).all()


def handwritten(path, numbers=(8, 1, 1), structure=None, **stored):
    with h5py.File(path, "w") as file:
        file["structure/numbers"] = numbers
        file["structure/positions"] = np.array(POSITIONS, np.float32)
        file["structure"].attrs.update(structure or {})
        file.create_group("settings").attrs.update(stored)
    return path


def test_hdf5_written_by_hand(tmp_path):
    path = handwritten(
        tmp_path / "a.h5",
        [b"O", b"h", b"H"],
        {"charge": 2.0},
        Method=np.bytes_("AM1"),
        level_shift=1,
    )
    structure, stored = read_job(path, None)
    assert (structure.numbers.tolist(), structure.charge) == ([8, 1, 1], 2)
    assert stored == {"method": "am1", "level_shift": 1.0}


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        ({"metod": "am1"}, "Did you mean 'method'"),
        ({"method": "am2"}, "--method cannot be 'am2'"),
        ({"numbers": [8, 1]}, "shape"),
        ({"numbers": [8, 1, 0]}, "atom 3"),
        ({"structure": {"charge": 0.5}}, "whole number"),
        ({"structure": {"charge": 1}, "charge": 2}, "two values"),
        ({"structure": {"method": "am1"}}, "of the group 'settings'"),
        ({"structure": {"units": "bohr"}}, "Convert them"),
    ],
)
def test_bad_hdf5_names_its_cause(tmp_path, contents, cause):
    with pytest.raises(distdm.InputError, match=cause):
        distdm.read_structure(handwritten(tmp_path / "a.h5", **contents))


@needs_shared
@pytest.mark.parametrize(
    ("file", "formula"),
    [
        ("formats/dhfr-segment-ids-no-elements.pdb", "C805 H1221 N216 O240 S7"),
        ("structures/villin-solvated.pdb", "C189 H5815 N49 O2811 S Cl2"),
        ("formats/alternate-locations.pdb", "C6 H11 N O"),
        ("formats/1l2y-38-models.pdb.gz", "C98 H150 N27 O29"),
        ("formats/short-lines.pdb", "H6 O3"),
    ],
)
def test_pdb_files_of_other_programs(file, formula):
    assert distdm.read_structure(SHARED / file).formula == formula


@pytest.mark.parametrize("density", [0.5, 1.0, 1.2])
def test_water_cluster_has_its_density_and_no_close_contacts(density):
    cluster = build_water(500, density, seed=3)
    pairs = cKDTree(cluster.positions).query_pairs(2.0 - 1e-9, output_type="ndarray")
    assert np.array_equal(pairs[:, 0] // 3, pairs[:, 1] // 3)
    radius = np.sqrt(5 / 3 * cluster.positions.var(axis=0).sum())
    assert 500 * 29.915 / (4 / 3 * np.pi * radius**3) == pytest.approx(density, rel=0.03)
    assert np.array_equal(cluster.positions, build_water(500, density, seed=3).positions)
    assert not np.array_equal(cluster.positions, build_water(500, density, seed=4).positions)


@pytest.mark.parametrize("name", ["w.xyz", "w.pdb", "w.h5"])
def test_water_cluster_reads_back(tmp_path, name):
    cluster = build_water(5)
    write_structure(tmp_path / name, cluster, {})
    back = distdm.read_structure(tmp_path / name)
    assert np.array_equal(back.numbers, cluster.numbers)
    np.testing.assert_allclose(back.positions, cluster.positions, atol=5e-4)


def test_locality_order_keeps_neighbours_together():
    cluster = build_water(300)
    shuffle = np.random.default_rng(1).permutation(len(cluster))
    shuffled = distdm.Structure(cluster.numbers[shuffle], cluster.positions[shuffle])
    order = shuffle[locality_order(shuffled, np.where(shuffled.numbers == 1, 1, 4))].reshape(-1, 3)
    assert np.array_equal(np.sort(order, axis=1) - order[:, :1], np.tile([0, 1, 2], (300, 1)))
    assert np.unique(order).size == 900
    assert np.median(np.linalg.norm(np.diff(cluster.positions[order[:, 0]], axis=0), axis=1)) < 4.5
