"""File formats and data frames, each read as sheets of cells."""
