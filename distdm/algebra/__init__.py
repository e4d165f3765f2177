"""Distributed sparse matrices: one interface, and the engines that implement it."""

ENGINES = {
    "tiled": "distdm.algebra.tiled.matrix:TiledMatrix",
    "petsc": "distdm.algebra.petsc:PetscMatrix",
}
