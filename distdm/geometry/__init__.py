"""Geometry optimization."""
