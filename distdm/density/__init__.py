"""Fock matrix in, density matrix out. One solver a file, and one line in this table."""

SOLVERS = {
    "sp2": "distdm.density.sp2:solve",
    "bisalfa": "distdm.density.bisalfa:solve",
    "mcweeny": "distdm.density.mcweeny:solve",
    "canonical": "distdm.density.canonical:solve",
    "ot": "distdm.density.ot:solve",
    "diagonalize": "distdm.density.diagonalize:solve",
}
