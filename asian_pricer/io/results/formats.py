"""A book's results in each format that a caller may ask for."""

import csv
import io
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from asian_pricer.io.results.arrow_tables import write_parquet, write_stream
from asian_pricer.io.results.json_reply import write_json
from asian_pricer.io.results.report.workbook import write_report
from asian_pricer.io.results.result_columns import ResultColumns
from asian_pricer.io.results.tabular import reading_lines
from asian_pricer.portfolio.driver import PricedBook

_NUMBER = re.compile(r"[+-]?[0-9][0-9.,]*%?")


def _escape_formula(cell: Any) -> Any:
    """Return a cell in a form that is safe in a CSV file.

    A spreadsheet would run text that starts like a formula; after an apostrophe it does not.
    """
    risky = isinstance(cell, str) and (cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")))
    return f"'{cell}" if risky and not _NUMBER.fullmatch(cell) else cell


def _write_csv(book: PricedBook) -> bytes:
    """Write the results as CSV.

    A CSV file has no other place than its first row for what is said of the whole book.
    """
    text, rows, reply = io.StringIO(), ResultColumns(book, book_warnings=True).rows(), book.summary
    writer = csv.writer(text)
    last = ["how the files were read", " ".join(reading_lines(reply.reading))] if reply.reading else []
    for number, row in enumerate(rows):
        if last:
            row.append(last[number] if number < len(last) else "")
        writer.writerow(map(_escape_formula, row))
    return text.getvalue().encode()


class Format(NamedTuple):
    media_type: str
    write: Callable[[PricedBook], bytes]
    seconds_a_trade: float = 0.0  # at least


FORMATS = {
    "json": Format("application/json", write_json),
    "csv": Format("text/csv", _write_csv),
    "xlsx": Format("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet", write_report, 1.5e-4),
    "arrow": Format("application/vnd.apache.arrow.stream", write_stream),
    "parquet": Format("application/vnd.apache.parquet", write_parquet),
}
