"""Whatever else ASE reads."""

import logging
import tempfile
import warnings
from pathlib import Path

from distdm.errors import InputError
from distdm.io.files import iterate_lines
from distdm.io.frames import PERIODIC_NOTE, choose_frame
from distdm.structure.atoms import Structure

_log = logging.getLogger(__name__)

_OURS = "XYZ, PDB, mmCIF, MOPAC input, SDF and HDF5 are known by the ends of their names"
_DATABASES = ("db", "postgresql", "mysql", "mariadb")  # opening one may write to it, or connect


def read_with_ase(path: Path, frame: int | None) -> Structure:
    try:
        from ase import io
        from ase.io.formats import filetype, ioformats
    except ImportError:
        raise InputError(
            f"cannot tell the format of {path}. {_OURS}; for others, pip install 'distdm[ase]'."
        ) from None
    # ASE's readers raise whatever they run into.
    try:
        kind = ioformats[filetype(str(path.absolute()))]
    except Exception:
        kind = None
    if kind is None or not kind.can_read or kind.name in _DATABASES:
        raise InputError(f"cannot tell the format of {path}. {_OURS}, and ASE does not know it.")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        source = path.absolute()
        if not kind.isbinary or kind.name == "cif":
            source = Path(folder, "structure")
            source.write_text("\n".join(iterate_lines(path)), encoding="utf-8")
        try:
            options = (
                {"attach_calculator": True} if kind.name == "gaussian-in" else {}
            )  # its charge
            frames = io.read(
                source, ":", kind.name, parallel=False, do_not_split_by_at_sign=True, **options
            )
        except Exception as error:
            raise InputError(f"ASE cannot read {path} as '{kind.name}': {error!r:.200}.") from None
    if not frames:
        raise InputError(f"{path} has no atoms.")
    atoms = frames[choose_frame(path, "frame", len(frames), frame)]
    if atoms.pbc.any():
        _log.warning(PERIODIC_NOTE.format(path=path))
    stated = {**getattr(atoms.calc, "parameters", {}), **atoms.info}
    state = stated.get("charge"), stated.get("multiplicity", stated.get("mult"))
    return Structure(atoms.numbers, atoms.positions, *state, str(path))
