"""The HDF5 input: a structure and its settings. docs/files.md has the layout."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from distdm.errors import InputError
from distdm.io.files import cause
from distdm.settings import SETTING_NAMES, Settings
from distdm.structure.atoms import Labels, Structure
from distdm.structure.elements import atomic_number
from distdm.values import one_of, whole_number

FORMAT_VERSION = 1
_LIBRARY_VERSIONS = ("v108", "v110")  # of HDF5: the first whose own records have checksums
_OF_THE_STRUCTURE = ("charge", "multiplicity")
_MOST_ATOMS = 10**8  # ten times the largest job foreseen; a header cannot make us allocate more
_LENGTH_UNITS = ("angstrom", "angstroms", "ångström", "å", "a", "ang")


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Open a file of a format version that we know, and report damage as our error."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            version = _plain(file.attrs.get("format_version", FORMAT_VERSION))
            if whole_number(version, f"{path}: format_version") > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this distdm reads up to "
                    f"{FORMAT_VERSION}. Upgrade distdm."
                )
            yield file
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"cannot read {path}: {cause(error)}.") from None
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"cannot read {path} as HDF5: {cause(error)}. Is it damaged?") from None


@contextmanager
def creating(path: Path) -> Iterator[h5py.File]:
    """A new file. What HDF5 writes is held back until it has closed the file, since it does not
    recover from a full disk; datasets that it has only allocated take no memory."""
    held = _HeldWrites()
    with h5py.File(held, "w", libver=_LIBRARY_VERSIONS) as file:
        yield file
    with path.open("wb") as target:
        for offset, data in held.writes:
            target.seek(offset)
            target.write(data)
        target.truncate(held.size)


class _HeldWrites(io.RawIOBase):
    """A sparse file in memory."""

    def __init__(self) -> None:
        self.writes: list[tuple[int, bytes]] = []
        self.size = self._place = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self.size)[whence]
        return self._place

    def write(self, data: Any) -> int:
        self.writes.append((self._place, bytes(data)))
        self.size = max(self.size, self.seek(len(data), io.SEEK_CUR))
        return len(data)

    def readinto(self, buffer: Any) -> int:
        first, found = self._place, bytearray(len(buffer))
        for offset, data in self.writes:
            low, high = max(first, offset), min(first + len(found), offset + len(data))
            if low < high:
                found[low - first : high - first] = data[low - offset : high - offset]
        memoryview(buffer).cast("B")[:] = found
        self._place += len(found)
        return len(found)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._place if size is None else size
        return self.size


def read_input(path: Path) -> tuple[Structure, dict[str, Any]]:
    """The structure, and the settings that the file states."""
    with reading(path) as file:
        numbers, positions = (_dataset(path, file, name) for name in ("numbers", "positions"))
        groups = {name.lower(): item for name, item in file.items()}
        stated = _entries(groups["structure"], skip=("numbers", "positions"))
        stated |= _entries(file["structure/positions"])
        labels = _labels(path, file) if "structure/labels" in file else None
        stored = _entries(groups["settings"]) if "settings" in groups else {}
        misplaced = [name for name in (*_entries(file), *stated) if name in SETTING_NAMES]
    for name in misplaced:
        if name not in _OF_THE_STRUCTURE or name not in stated:
            group = "structure" if name in _OF_THE_STRUCTURE else "settings"
            raise InputError(f"{path}: '{name}' must be an attribute of the group '{group}'.")
    unit = str(stated.get("unit", stated.get("units", "angstrom")))
    if unit.lower() not in _LENGTH_UNITS:
        raise InputError(f"{path}: the positions are in '{unit}'. Convert them to ångström.")
    settings = {one_of(name, SETTING_NAMES, f"{path}: a setting"): v for name, v in stored.items()}
    try:
        checked = Settings(**settings)
    except InputError as error:
        raise InputError(f"{path}: the stored setting {error}") from None
    settings = {name: getattr(checked, name) for name in settings}
    for name in _OF_THE_STRUCTURE:
        value = settings.pop(name, None)
        if value is not None and whole_number(stated.setdefault(name, value), name) != value:
            raise InputError(f"{path} states two values of '{name}'. Keep that of 'structure'.")
    charge, multiplicity = map(stated.get, _OF_THE_STRUCTURE)
    return Structure(
        _as_numbers(path, numbers), positions, charge, multiplicity, str(path), labels
    ), settings


def write_input(file: h5py.File, structure: Structure, settings: Mapping[str, Any]) -> None:
    file.attrs["format_version"] = FORMAT_VERSION
    group = file.create_group("structure")
    group.create_dataset("numbers", data=structure.numbers, fletcher32=True)
    group.create_dataset("positions", data=structure.positions, fletcher32=True)
    for name, column in structure.labels._asdict().items() if structure.labels else ():
        group.create_dataset(f"labels/{name}", data=np.char.encode(column), fletcher32=True)
    stored = file.create_group("settings")
    stated = {name: getattr(structure, name) for name in _OF_THE_STRUCTURE}
    for name, value in (*stated.items(), *settings.items()):
        if value is not None:
            (group if name in stated else stored).attrs[name] = value


def _dataset(path: Path, file: h5py.File, name: str) -> np.ndarray:
    dataset = file.get(f"structure/{name}")
    if not isinstance(dataset, h5py.Dataset):
        raise InputError(
            f"{path} has no dataset 'structure/{name}'. `distdm prepare` writes a complete input."
        )
    if (dataset.size or 0) > 3 * _MOST_ATOMS:
        raise InputError(f"{path} announces more than {_MOST_ATOMS:,} atoms, which is the limit.")
    return np.asarray(dataset[()])


def _labels(path: Path, file: h5py.File) -> Labels:
    columns = (_dataset(path, file, f"labels/{name}") for name in Labels._fields)
    return Labels(*(np.char.decode(column.astype(bytes)) for column in columns))


def _as_numbers(path: Path, values: np.ndarray) -> np.ndarray:
    """Atomic numbers, where the file has symbols."""
    if values.dtype.kind not in "SO" or values.ndim != 1:
        return values
    symbols = [str(_plain(value)).strip() for value in values]
    for n, symbol in enumerate(symbols, 1):
        if atomic_number(symbol) is None:
            raise InputError(f"{path}: atom {n} is '{symbol}', which is not an element.")
    return np.array([atomic_number(symbol) for symbol in symbols])


def _entries(item: Any, skip: tuple[str, ...] = ()) -> dict[str, Any]:
    """Attributes by lower-case name, and the single values that were written as datasets."""
    entries = dict(item.attrs)
    if isinstance(item, h5py.Group):
        datasets = (
            (n, d) for n, d in item.items() if isinstance(d, h5py.Dataset) and n not in skip
        )
        entries |= {name: dataset[()] for name, dataset in datasets if dataset.size == 1}
    return {name.lower(): _plain(value) for name, value in entries.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value
