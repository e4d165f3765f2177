"""Inverse factors Z of an overlap S, with Zᵀ S Z = I. One line in this table for each."""

FACTORS = {
    "lowdin": "distdm.factor.lowdin:by_iteration",
    "chebyshev": "distdm.factor.lowdin:by_chebyshev",
    "refinement": "distdm.factor.refinement:from_diagonal",
    "recursive": "distdm.factor.refinement:recursively",
    "ainv": "distdm.factor.cholesky:by_ainv",
    "recursive-cholesky": "distdm.factor.cholesky:recursively",
}
