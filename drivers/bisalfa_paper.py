"""Reruns the experiments of Birgin et al., J. Chem. Theory Comput. 9, 1043 (2013), on one core.

    python drivers/bisalfa_paper.py STUDY... [--structures FOLDER] [--figures FOLDER]

Tables go to standard output, in Markdown. Water clusters are read from FOLDER (water-350.xyz,
water-sparse-80.xyz, …) where they are there, and are built otherwise. The peptides
(glu-ala-N.xyz) can only be read.
"""

import argparse
import tempfile
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from fock import dense, first_fock, lapack_density, small_gap_chain
from launch import run_distdm
from mpi4py import MPI
from tables import print_table

import distdm
from distdm.algebra import aij
from distdm.io.xyz import format_xyz
from distdm.scf.patterns import PAPERS_CUTOFF_ANGSTROM, pairs_within
from distdm.structure.water import build_water
from distdm.threads import using_threads

LAPACK_MOST_ORBITALS = 6000  # a minute
DIAGONALIZE_MOST_WATERS = 350
HEAT = "heat_of_formation_kcal_mol"
PAPERS_PATTERN = {"solver": "bisalfa", "pattern": "fock"}


def water_file(options, count: int, density: float) -> Path:
    name = f"water-{count}.xyz" if density == 1 else f"water-sparse-{count}.xyz"
    if (options.structures / name).exists():
        return options.structures / name
    (options.scratch / name).write_text(format_xyz(build_water(count, density), name))
    return options.scratch / name


def last_state(structure, **settings) -> distdm.ScfResult:
    """A fixed pattern may miss the accuracy, and the studies ask by how much."""
    try:
        return distdm.run_scf(structure, distdm.Settings(**settings))
    except distdm.ConvergenceError as error:
        return error.result


def save(options, name: str, x_label: str, y_label: str) -> None:
    plt.xlabel(x_label)
    plt.ylabel(y_label)
    plt.legend(fontsize="small")
    plt.tight_layout()
    options.figures.mkdir(parents=True, exist_ok=True)
    plt.savefig(options.figures / f"bisalfa-{name}.png", dpi=90)
    plt.close()


def scaling(options) -> None:
    """Table 1 and Figure 1: one density of the first Fock matrix, with no α given."""
    rows = []
    for count in (80, 120, 160, 300, 1000, 5000):
        fock, model = first_fock(distdm.read_structure(water_file(options, count, 0.5)))
        pattern = aij.assemble(model.layout, pairs_within(model, PAPERS_CUTOFF_ANGSTROM))
        solves = [
            min(
                (
                    distdm.solve_density(
                        fock, model.occupied, solver="bisalfa", pattern=chosen, frontier=0
                    )
                    for _ in range(3 if count < 1000 else 1)
                ),
                key=lambda result: result.seconds,
            )
            for chosen in (pattern, "adaptive")
        ]
        lapack = error = None
        if model.layout.size <= LAPACK_MOST_ORBITALS:
            full = dense(fock)
            began = time.perf_counter()
            exact = lapack_density(full, model.occupied)
            lapack = time.perf_counter() - began
            error = abs(solves[0].band_energy / (2 * np.vdot(exact, full)) - 1)
        nonzeros = (aij.rows_of(pattern).value.size + model.layout.size) // 2
        seconds = [result.seconds for result in solves]
        rows.append((count, nonzeros, solves[0].alpha_trials, *seconds, lapack, error))
    columns = ["waters", "non-zeros", "trials", "9 Å, s", "adaptive, s", "LAPACK, s", "error, 9 Å"]
    print_table(columns, rows)
    for column in (3, 4, 5):
        x, y = np.array([(row[1], row[column]) for row in rows if row[column]]).T
        slope = np.polyfit(np.log(x[3:]), np.log(y[3:]), 1)[0]
        print(f"{columns[column]}: log-log slope {slope:.2f} from 300 waters on")
        plt.loglog(x, y, "o-", label=f"{columns[column][:-3]}, slope {slope:.2f}")
    save(options, "scaling", "non-zeros in one triangle of the 9 Å pattern", "seconds")


def clusters(options) -> None:
    """Table 2: the whole SCF. Errors are against `diagonalize`, or beyond it against tight sp2."""
    rows = []
    for count in (350, 1500, 3000, 6000):
        command = ["scf", water_file(options, count, 1.0)]
        small = count <= DIAGONALIZE_MOST_WATERS
        exact = run_distdm(
            [*command, "--accuracy=tight", "--solver", "diagonalize" if small else "sp2"]
        )
        for pattern in ("fock", "adaptive"):
            run = run_distdm([*command, "--solver=bisalfa", f"--pattern={pattern}"])
            counts = f"{run.result['iterations']} ({run.result['alpha_trials']})"
            error = run.result[HEAT] - exact.result[HEAT]
            rows.append(
                (count, pattern, counts, run.seconds, run.peak_memory_mb, error, run.status)
            )
    columns = [
        "waters",
        "pattern",
        "iterations (trials)",
        "seconds",
        "MB",
        "error, kcal/mol",
        "status",
    ]
    print_table(columns, rows)


def peptides(options) -> None:
    """Figure 2: the SCF's iterates with Bisalfa and with diagonalization."""
    rows = []
    for number, path in enumerate(sorted(options.structures.glob("glu-ala-*.xyz"))):
        structure = distdm.read_structure(path)
        exact = last_state(structure, solver="diagonalize", accuracy="tight")
        ours = last_state(structure, **PAPERS_PATTERN)
        for result, style in ((exact, "-"), (ours, "o")):
            above = [abs(row.total_energy_ev - exact.total_energy_ev) for row in result.history]
            shown = above[:-1] if result is exact else above
            label = f"{path.stem}, {result.solver}"
            plt.semilogy(range(1, len(shown) + 1), shown, style, color=f"C{number}", label=label)
        error = getattr(ours, HEAT) - getattr(exact, HEAT)
        rows.append(
            (path.stem, len(structure), ours.iterations, error, abs(error / getattr(exact, HEAT)))
        )
    if not rows:
        raise SystemExit(f"error: there is no glu-ala-N.xyz in {options.structures}")
    print_table(["peptide", "atoms", "iterations", "error, kcal/mol", "relative"], rows)
    save(options, "peptides", "iteration", "energy above the exact result, eV")


def small_gap(options) -> None:
    """The comparison with canonical purification as the gap closes, at threshold 1e-6."""
    rows = []
    for gap in (1e-1, 1e-2, 1e-3, 1e-4):
        matrix, occupied = small_gap_chain(1500, gap)
        exact, row = lapack_density(matrix.toarray(), occupied), [gap]
        for solver in ("bisalfa", "canonical", "sp2"):
            try:
                result = distdm.solve_density(matrix, occupied, solver=solver, threshold=1e-6)
                error = np.abs(np.linalg.eigvalsh(dense(result.density) - exact)).max()
            except distdm.ConvergenceError as failure:
                result, error = failure.result, "fails"
            row += [result.alpha_trials] * (solver == "bisalfa") + [result.iterations, error]
        rows.append(row)
    columns = ["gap / width", "Bisalfa: trials", "products", "error"]
    print_table([*columns, "canonical: products", "error", "sp2: products", "error"], rows)
    for column, solver in ((2, "bisalfa"), (4, "canonical"), (6, "sp2")):
        plt.semilogx([row[0] for row in rows], [row[column] for row in rows], "o-", label=solver)
    save(options, "small-gap", "gap over spectral width", "matrix products")


def pattern(options) -> None:
    """Figure 4: how the density's pattern settles, and what lies outside the Fock pattern."""
    structure = distdm.read_structure(water_file(options, 350, 1.0))
    densities = []
    for iterations in range(1, 10):
        result = last_state(structure, threshold=1e-7, accuracy="tight", max_iterations=iterations)
        densities.append(np.abs(np.triu(dense(result.density))).astype(np.float32))
    _, model = first_fock(structure)
    allowed = pairs_within(model, PAPERS_CUTOFF_ANGSTROM)
    allowed = aij.renumber(allowed, model.layout, model.user_orbitals, model.layout)
    outside = dense(aij.assemble(model.layout, allowed)) == 0
    rows = []
    for delta in (1e-3, 1e-4, 1e-5, 1e-6):
        above = [density > delta for density in densities]
        crossing = [(new & ~old).sum() for old, new in zip(above, above[1:], strict=False)]
        plt.semilogy(range(2, len(above) + 1), np.add(crossing, 1), "o-", label=f"δ = {delta:g}")
        rows.append((delta, above[-1].sum(), crossing[-1], (above[-1] & outside).sum()))
    print_table(["δ", "entries above δ", "new in the last iteration", "beyond 9 Å"], rows)
    save(options, "pattern", "iteration", "1 + entries that have risen above δ")


def main() -> None:
    studies = {
        s.__name__.replace("_", "-"): s for s in (scaling, clusters, peptides, small_gap, pattern)
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="+", choices=studies)
    parser.add_argument("--structures", type=Path, default=Path())
    parser.add_argument("--figures", type=Path, default=Path("build"))
    options = parser.parse_args()
    if MPI.COMM_WORLD.size > 1:
        parser.error("these studies run on one core, without mpiexec")
    plt.switch_backend("agg")
    plt.rcParams["figure.figsize"] = (6, 4)
    with tempfile.TemporaryDirectory() as scratch, using_threads():
        options.scratch = Path(scratch)
        for name in options.studies:
            print(f"\n{studies[name].__doc__}\n")
            studies[name](options)


if __name__ == "__main__":
    main()
