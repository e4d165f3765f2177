"""What follows from a converged density."""
