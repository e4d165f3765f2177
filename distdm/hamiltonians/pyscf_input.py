"""A structure, basis and method as PySCF's objects, or the reason why not."""

import warnings
from typing import Any

from distdm.errors import InputError
from distdm.structure.atoms import Structure
from distdm.structure.elements import SYMBOLS


def molecule(structure: Structure, basis: str, spins: tuple[int, int] | None = None) -> Any:
    """With the core potentials that belong to the basis, and these α and β electrons."""
    try:
        from pyscf import gto
    except ImportError:
        raise InputError("--basis needs PySCF: pip install 'distdm[pyscf]'.") from None
    symbols = [SYMBOLS[number] for number in structure.numbers]
    shells, cores = {}, {}
    with warnings.catch_warnings(action="ignore"):
        for symbol in dict.fromkeys(symbols):
            try:
                shells[symbol] = gto.basis.load(basis, symbol)
            except (RuntimeError, KeyError, OSError, ValueError, AssertionError):
                shells[symbol] = None
            if not shells[symbol]:
                raise InputError(
                    f"PySCF has no basis '{basis}' for {symbol}. Check its name, such as 6-31g or "
                    "def2-svp."
                )
            if core := _core_potential(gto, basis, symbol):
                cores[symbol] = core
        atoms = list(zip(symbols, structure.positions.tolist(), strict=True))
        built = gto.M(atom=atoms, basis=shells, ecp=cores, spin=None, verbose=0)
    if spins:
        built.charge, built.spin = built.nelectron - sum(spins), spins[0] - spins[1]
    return built


def _core_potential(gto: Any, basis: str, symbol: str) -> Any:
    try:
        return gto.basis.load_ecp(basis, symbol)
    except (RuntimeError, KeyError, OSError, TypeError, ValueError):
        return None


def mean_field(given: Any, method: str, unrestricted: bool = False) -> Any:
    from pyscf import dft, scf

    if method == "hf":
        return (scf.uhf.UHF if unrestricted else scf.hf.RHF)(given)
    field = (dft.uks.UKS if unrestricted else dft.rks.RKS)(given, xc=method)
    try:
        with warnings.catch_warnings(action="ignore"):
            exact_exchange, parts = dft.libxc.parse_xc(method)
            is_known = (any(exact_exchange) or len(parts) > 0) and not field.do_disp()
    except (KeyError, ValueError, NotImplementedError, IndexError, AssertionError):
        is_known = False
    if not is_known:
        raise InputError(
            f"with --basis, --method must be hf or a functional that PySCF knows, such as pbe or "
            f"b3lyp, without a dispersion term; not '{method}'."
        )
    return field
