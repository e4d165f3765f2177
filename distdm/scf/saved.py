"""The form in which the parts of a running SCF hand over their state, and take it back."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from distdm.algebra.matrix import Matrix


class SavedMatrix(NamedTuple):
    matrix: Matrix
    threshold: float  # below which entries need not be kept
    antisymmetric: bool = False


@dataclass
class Saved:
    values: dict[str, Any] = field(default_factory=dict)  # what JSON can hold
    matrices: dict[str, SavedMatrix] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # that every rank holds
