"""The fault of one row of a table."""


class RowError(Exception):
    """The name of a column, and what is wrong with its cell."""
