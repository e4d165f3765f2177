"""Neglect of diatomic differential overlap."""

METHODS = ("rm1", "am1", "pm3", "mndo", "pm6", "pm6-d3h4")
