"""The grid of tiles over a row layout."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from distdm.algebra.layout import RowLayout
from distdm.algebra.tiled.vector import TILE

# Tile rows that are multiplied together, so that they share each tile of the right-hand factor
# while it is in the cache. A power of two.
PANEL = 4


class Window(NamedTuple):
    """What a kernel needs to know of the grid."""

    first: int  # this rank's first tile row
    rows: int  # its tile rows
    columns: int  # tile columns of the whole matrix
    local_size: int  # its rows of numbers; the rest of its last tile row is padding

    def part(self, rows: range) -> "Window":
        """As if the rank had only these tile rows."""
        size = min(self.local_size, TILE * rows.stop) - TILE * rows.start
        return Window(self.first + rows.start, len(rows), self.columns, size)


class TileGrid:
    """Each rank pads its rows with zeros to whole tiles, so any row layout can be tiled."""

    def __init__(self, layout: RowLayout) -> None:
        self.layout = layout
        counts = -(-np.diff(layout.starts) // TILE)
        # Tile numbers skip ahead to a whole panel at each rank, so no panel spans two ranks.
        spans = -(-counts // PANEL) * PANEL
        self.tiles = RowLayout(layout.comm, np.concatenate(([0], np.cumsum(spans))))
        self.window = Window(
            self.tiles.first, int(counts[layout.comm.rank]), self.tiles.size, layout.local_size
        )
        self._padding = TILE * self.tiles.starts[:-1] - layout.starts[:-1]

    @cached_property
    def padded_positions(self) -> np.ndarray:
        """For each column of the matrix, TILE × its tile column + its place in the tile."""
        return np.arange(self.layout.size) + np.repeat(self._padding, np.diff(self.layout.starts))

    @cached_property
    def first_columns(self) -> np.ndarray:
        """For each tile column, the column of the matrix at which it starts."""
        padding = np.repeat(self._padding, np.diff(self.tiles.starts))
        return TILE * np.arange(self.tiles.size) - padding

    @cached_property
    def widths(self) -> np.ndarray:
        """For each tile column, how many columns of the matrix it holds."""
        return np.bincount(self.padded_positions // TILE, minlength=self.tiles.size)
