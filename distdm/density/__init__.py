"""Fock matrix in, density matrix out. One solver a file, and one line in this table."""

SOLVERS = {
    "sp2": "distdm.density.sp2:solve",
    "bisalfa": "distdm.density.bisalfa:solve",
    "mcweeny": "distdm.density.mcweeny:solve",
    "canonical": "distdm.density.canonical:solve",
    "trs4": "distdm.density.trs4:solve",
    "sign": "distdm.density.sign:solve",
    "chebyshev": "distdm.density.chebyshev:solve",
    "lnv": "distdm.density.lnv:solve",
    "cg-dms": "distdm.density.cg_dms:solve",
    "qn-dms": "distdm.density.qn_dms:solve",
    "exponential": "distdm.density.exponential:solve",
    "ot": "distdm.density.ot:solve",
    "diagonalize": "distdm.density.diagonalize:solve",
}
OTHER_NAMES = {"pdm": "canonical", "cem": "chebyshev"}  # AMPAC's
MINIMIZERS = ("lnv", "cg-dms", "qn-dms", "exponential")
