"""The fault of one row of a table."""

from asian_pricer.core.messages import Message


class RowError(Exception):
    """The name of a column, and what is wrong with its cell."""

    def __init__(self, column: str, message: Message) -> None:
        super().__init__(column, message)
        self.column, self.message = column, message
