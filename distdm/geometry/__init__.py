"""Geometry optimization."""

MAX_GRADIENT_KCAL_MOL_ANGSTROM, MAX_STEPS = 0.1, 1000  # the defaults of `optimize`
