"""Symmetric operators that are known only by their action, and SLEPc's solver for them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from distdm.algebra.layout import RowLayout

Action = Callable[[np.ndarray], np.ndarray]  # on this rank's part of a vector; collective


class _Shell:
    def __init__(self, action: Action) -> None:
        self._action = action

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, image: PETSc.Vec) -> None:
        image.array[:] = self._action(vector.array_r)


class Krylov(NamedTuple):
    """What to ask of the solver."""

    wanted: int  # eigenpairs at the top of the spectrum
    basis: int  # vectors before a restart
    tolerance: float  # on each residual, in the operator's unit
    restarts: int
    seed: int  # of the first vector


@contextmanager
def shell_matrix(layout: RowLayout, action: Action) -> Iterator[PETSc.Mat]:
    sizes = (layout.local_size, layout.size)
    matrix = PETSc.Mat().createPython((sizes, sizes), _Shell(action), comm=layout.comm)
    matrix.setUp()
    yield matrix
    matrix.destroy()


@contextmanager
def lanczos(
    layout: RowLayout, action: Action, krylov: Krylov, avoided: Sequence[np.ndarray] = ()
) -> Iterator[SLEPc.EPS]:
    """The solver after thick-restart Lanczos, orthogonal to the vectors `avoided`."""
    with shell_matrix(layout, action) as matrix:
        vectors = [matrix.createVecRight() for _ in range(1 + len(avoided))]
        for vector, values in zip(
            vectors, (layout.random_vector(krylov.seed), *avoided), strict=True
        ):
            vector.array[:] = values
        solver = SLEPc.EPS().create(layout.comm)
        solver.setOperators(matrix)
        solver.setProblemType(SLEPc.EPS.ProblemType.HEP)
        solver.setType(SLEPc.EPS.Type.KRYLOVSCHUR)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
        solver.setDimensions(krylov.wanted, min(krylov.basis, layout.size - len(avoided)))
        solver.setConvergenceTest(SLEPc.EPS.Conv.ABS)
        solver.setTolerances(krylov.tolerance, krylov.restarts)
        solver.setInitialSpace(vectors[:1])
        if avoided:
            solver.setDeflationSpace(vectors[1:])
        solver.solve()
        yield solver
        for item in (solver, *vectors):
            item.destroy()


def converged_vectors(solver: SLEPc.EPS) -> list[np.ndarray]:
    """This rank's part of each, from the top of the spectrum down."""
    vector, parts = solver.getOperators()[0].createVecRight(), []
    for index in range(solver.getConverged()):
        solver.getEigenvector(index, vector)
        parts.append(np.array(vector.array_r))
    vector.destroy()
    return parts
