"""Energies that depend on the geometry alone."""
