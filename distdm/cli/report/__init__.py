"""The `report` command: one page, which needs no network, from an HDF5 result."""
