"""Files: structures in, results out."""
