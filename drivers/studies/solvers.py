"""Every solver on some molecules and on a matrix with a small gap: products, time, memory, error.

An SCF's error is in kcal/mol against `diagonalize`. The matrix's is in the band energy, over
itself.
"""

import tempfile
from argparse import Namespace
from pathlib import Path

import h5py
from fock import small_gap_chain
from launch import run_distdm, split_job
from scipy.linalg import eigvalsh_tridiagonal
from scipy.sparse import save_npz
from tables import print_table

import distdm
from distdm.density import SOLVERS

CHAIN_ORDER, CHAIN_GAP = 1000, 1e-3


def scf_cells(job: str, solver: str, folder: Path, exact: float) -> str:
    path, charge = split_job(job)
    words = ["scf", path, f"--charge={charge}", "--solver", solver, "--frontier=0"]
    run = run_distdm([*words, "-o", folder / "result.h5"])
    with h5py.File(folder / "result.h5") as file:
        products = file["history/products"][()].sum()
    return cells(run, products, run.result["heat_of_formation_kcal_mol"] - exact)


def cells(run, products: int, error: float) -> str:
    if run.status:
        return "fails"
    mark = " †" if "instead" in run.log else ""
    return (
        f"{products}, {run.result['seconds']:.1f} s, {run.peak_memory_mb:.0f} MB, {error:.0e}{mark}"
    )


def run(arguments: Namespace) -> list[str]:
    jobs = arguments.jobs
    heats = [
        distdm.run_scf(
            distdm.read_structure(path),
            distdm.Settings(charge=charge, solver="diagonalize", accuracy="tight"),
        ).heat_of_formation_kcal_mol
        for path, charge in map(split_job, jobs)
    ]
    chain, occupied = small_gap_chain(CHAIN_ORDER, CHAIN_GAP)
    band = 2 * eigvalsh_tridiagonal(chain.diagonal(), chain.diagonal(1))[:occupied].sum()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        save_npz(folder / "chain.npz", chain)

        def row(solver: str) -> list[str]:
            words = ["density", folder / "chain.npz", "--occupied", occupied, "--frontier=0"]
            run = run_distdm([*words, "--solver", solver])
            matrix = cells(run, run.result["iterations"], run.result["band_energy"] / band - 1)
            scfs = (
                scf_cells(job, solver, folder, heat) for job, heat in zip(jobs, heats, strict=True)
            )
            return [f"`{solver}`", *scfs, matrix]

        names = [split_job(job)[0].stem for job in jobs]
        return [print_table(["solver", *names, f"chain, gap {CHAIN_GAP:g}"], map(row, SOLVERS))]
