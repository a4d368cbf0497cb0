"""A book's results as JSON, CSV or xlsx."""

import csv
import io
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import pydantic_core

from asian_pricer.io.tabular import reading_lines, result_rows
from asian_pricer.io.workbook import write_report
from asian_pricer.schema.reply import Json

_NUMBER = re.compile(r"[+-]?[0-9][0-9.,]*%?")


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; after an apostrophe it does not."""
    risky = isinstance(cell, str) and (cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")))
    return f"'{cell}" if risky and not _NUMBER.fullmatch(cell) else cell


def _csv(reply: Json) -> bytes:
    text, rows = io.StringIO(), result_rows(reply)
    writer = csv.writer(text)
    last = ["how the files were read", " ".join(reading_lines(reply["reading"]))] if "reading" in reply else []
    for number, row in enumerate(rows):
        writer.writerow(map(_inert, row + (last[number : number + 1] or [""] * bool(last))))
    return text.getvalue().encode()


def joined_json(reply: Json) -> bytes:
    """Of a reply whose results have each been written already."""
    results = list(reply["results"])
    results[0] = b'{"results":[' + results[0]
    results[-1] += b"]," + pydantic_core.to_json({name: own for name, own in reply.items() if name != "results"})[1:]
    return b",".join(results)


class Format(NamedTuple):
    media_type: str
    write: Callable[[Json], bytes]
    seconds_a_trade: float = 0.0  # at least


FORMATS = {
    "json": Format("application/json", pydantic_core.to_json),
    "csv": Format("text/csv", _csv),
    "xlsx": Format("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet", write_report, 1.5e-4),
}
