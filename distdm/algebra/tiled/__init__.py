"""The `tiled` engine: rows held as small dense tiles, multiplied with vector instructions."""
