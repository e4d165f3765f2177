"""The weights of direct inversion in the iterative subspace (Pulay, J. Comput. Chem. 3, 556
(1982))."""

import numpy as np

from distdm.parallel import Comm

_SINGULAR = 1e-10  # relative eigenvalue below which the errors count as dependent


def pulay_weights(comm: Comm, overlaps: np.ndarray) -> np.ndarray:
    """Of sum 1, such that the errors with these inner products add up to the least."""
    norms = np.sqrt(overlaps.diagonal())
    if not norms.all():
        return np.eye(norms.size)[-1]
    # Unit diagonal first: the errors' norms span many orders of magnitude.
    scaled = overlaps / np.outer(norms, norms) + _SINGULAR * np.eye(norms.size)
    weights = np.linalg.solve(scaled, 1 / norms) / norms
    return comm.bcast(weights / weights.sum())
