"""What the rows above a header say of the whole table."""

import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.io.tables.notation import AmbiguousError, Notation
from asian_pricer.io.tables.tables import Table
from asian_pricer.schema.book_request import FileOptions

_DATE_LABEL = re.compile(
    r"(?i)\b(?:val(?:uation|\.)?[ _]?date|valued (?:on|at)|as[ _]?(?:of|at)(?: date)?|cob(?: date)?|close of business"
    r"|pricing date|mark date)\b[ :=]*(.*)"
)


def dates_in_titles(tables: Iterable[Table], options: FileOptions) -> set[str]:
    """Return the valuation dates that the titles give."""
    days = set()
    for table in tables:
        for number, cells in table.title:
            if label := _DATE_LABEL.search(" ".join(str(cell)[:200] for cell in cells[:20] if cell != "")):
                words = [word.strip("()") for word in label[1].split()[:4]]
                texts = [" ".join(words[:count]).strip(",.;") for count in range(len(words), 0, -1)]
                cell_texts = {cell for _, row in islice(table.rows, 1000) for cell in row if type(cell) is str}
                notation = Notation.of({*texts, *cell_texts}, table.sheet.delimiter, options)
                try:
                    days.update(_first_day(texts, notation))
                except AmbiguousError as error:
                    if options.valuation_date is None:
                        raise InvalidRequestError(error.option, error.message.located(table.where(number))) from None
    return days


def _first_day(texts: list[str], notation: Notation) -> list[str]:
    """Return the first of the texts that is a date, in a list that is empty if none is."""
    for text in texts:
        with suppress(ValueError):
            return [notation.day(text)]
    return []
