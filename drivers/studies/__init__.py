"""The studies of benchmark.py. Each `run` gives a list of Markdown blocks."""
