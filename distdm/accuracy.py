"""What `--accuracy` means: every threshold and tolerance follows from it."""

from dataclasses import dataclass

from distdm.units import KCAL_MOL_PER_EV


@dataclass(frozen=True)
class Accuracy:
    error_kcal_mol_per_atom: float  # the promise, against exact diagonalization with no cut-off
    threshold: float  # of the final density's truncation; lowered where the residual demands it
    imbalance_ev: float  # the largest row sum of [F, D]; a charge is off by up to 0.4 e per eV

    @property
    def error_ev_per_atom(self) -> float:
        return self.error_kcal_mol_per_atom / KCAL_MOL_PER_EV


# Calibrated with drivers/accuracy.py; docs/accuracy.md has the errors that they leave.
ACCURACIES = {
    "normal": Accuracy(1e-4, 5e-5, 1.5e-3),
    "loose": Accuracy(1e-3, 1.4e-4, 1.5e-3),
    "tight": Accuracy(1e-5, 1.2e-5, 5e-4),
}
