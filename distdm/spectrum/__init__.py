"""Where the eigenvalues of a symmetric matrix lie."""
