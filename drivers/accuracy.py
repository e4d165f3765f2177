"""Errors against a file of reference results, as a user would get them.

    python drivers/accuracy.py REFERENCES.jsonl [--ranks 1 2] [--most-atoms N] [-- SCF FLAGS]

Each line of the file names a structure file, its settings, and MOPAC's results under the keys of
our JSON output. The exit status is 1 if any result does not match.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
from launch import run_distdm, split_flags

import distdm
from distdm.accuracy import ACCURACIES

SMALLEST_TOLERANCE_KCAL_MOL = 0.002  # about what MOPAC's own convergence leaves in a protein
GAUSSIAN_TOLERANCE_EV = 1e-4
GRADIENT, GRADIENT_TOLERANCE_KCAL_MOL_ANGSTROM = "gradient_kcal_mol_angstrom", 0.05
HEAT = "heat_of_formation_kcal_mol"
# Cavities differ between programs. The first two are absolute and relative.
SOLVATION_TOLERANCE_KCAL_MOL, SOLVATED_LEVEL_TOLERANCE_EV = (0.5, 0.03), 0.15
CHARGE_TOLERANCE = 1e-3
LEVEL_TOLERANCE_EV = 5e-3
DIPOLE_TOLERANCE_DEBYE = (0.01, 2e-3)  # absolute, and relative


def load(path: Path) -> list[dict]:
    """With each structure's whole path."""
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    return [line | {"file": path.parent / line["file"]} for line in lines]


def heat_in_vacuum(reference: dict) -> float:
    """Ours, which other lines hold to MOPAC's."""
    settings = distdm.Settings(**settings_of(reference) | {"solvent": "none"})
    return getattr(distdm.run_scf(distdm.read_structure(reference["file"]), settings), HEAT)


def settings_of(reference: dict) -> dict:
    names = ("method", "basis", "charge", "multiplicity", "solvent")
    return {name: reference[name] for name in names if name in reference}


def compare(result: dict, reference: dict) -> dict[str, tuple[float, float]]:
    """Error and tolerance of each quantity."""

    def error(key: str) -> float:
        return float(np.abs(np.ravel(result[key]) - np.ravel(reference[key])).max())

    atoms = result["atoms"]
    if "basis" in reference:
        promised = ACCURACIES[result["accuracy"]].error_ev_per_atom * atoms
        return {
            "energy": (error("total_energy_ev"), max(promised, GAUSSIAN_TOLERANCE_EV)),
            "levels": (max(error("homo_ev"), error("lumo_ev")), LEVEL_TOLERANCE_EV),
        }
    if "solvent" in reference:
        absolute, relative = SOLVATION_TOLERANCE_KCAL_MOL
        return {
            "solvation": (
                error(HEAT),
                max(absolute, relative * abs(reference[HEAT] - heat_in_vacuum(reference))),
            ),
            "levels": (max(error("homo_ev"), error("lumo_ev")), SOLVATED_LEVEL_TOLERANCE_EV),
        }
    per_atom = ACCURACIES[result["accuracy"]].error_kcal_mol_per_atom
    errors = {
        "heat/atom": (
            error(HEAT) / atoms,
            max(per_atom, SMALLEST_TOLERANCE_KCAL_MOL / atoms),
        ),
        "charges": (error("atomic_charges"), CHARGE_TOLERANCE),
    }
    if GRADIENT in result and GRADIENT in reference:
        errors["gradient"] = (error(GRADIENT), GRADIENT_TOLERANCE_KCAL_MOL_ANGSTROM)
    if "homo_ev" in result and "homo_ev" in reference:
        errors["levels"] = (max(error("homo_ev"), error("lumo_ev")), LEVEL_TOLERANCE_EV)
    if reference["charge"] == 0:  # an ion's dipole depends on the origin
        absolute, relative = DIPOLE_TOLERANCE_DEBYE
        size = np.linalg.norm(reference["dipole_debye"])
        errors["dipole"] = (error("dipole_debye"), absolute + relative * size)
    return errors


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("references", type=Path)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1])
    parser.add_argument("--least-atoms", type=int, default=0)
    parser.add_argument("--most-atoms", type=int, default=10**9)
    parser.add_argument("--names", nargs="+", help="only these structures")
    words, flags = split_flags(sys.argv[1:])
    arguments = parser.parse_args(words)

    lines = load(arguments.references)
    chosen = [
        line
        for line in lines
        if arguments.least_atoms <= line["atoms"] <= arguments.most_atoms
        and line["name"] in (arguments.names or [line["name"]])
    ]
    failures = 0
    for line in chosen:
        for ranks in arguments.ranks:
            settings = [*(f"--{name}={value}" for name, value in settings_of(line).items()), *flags]
            settings += ["--gradient"] * (GRADIENT in line)
            run = run_distdm(["scf", line["file"], *settings], ranks)
            errors = compare(run.result, line)
            matches = run.status == 0 and all(error <= most for error, most in errors.values())
            failures += not matches
            print(
                f"{line['name']:20} {line['method']:4} {ranks} ranks "
                f"{run.result['iterations']:3} iterations {run.seconds:6.1f} s  "
                + "  ".join(f"{name} {error:.1e}" for name, (error, _) in errors.items())
                + ("" if matches else "  MISMATCH"),
                flush=True,
            )
    runs = len(chosen) * len(arguments.ranks)
    print(f"{runs - failures} of {runs} runs match; {len(lines) - len(chosen)} lines left out")
    return int(failures > 0 or not runs)


if __name__ == "__main__":
    sys.exit(main())
