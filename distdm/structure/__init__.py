"""Atoms in space: the structure, its neighbours, its locality order, and builders."""
