"""A book's results as JSON, CSV or xlsx."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import pydantic_core

from asian_pricer.greeks.totals import flattened
from asian_pricer.schema.reply import Json
from asian_pricer.schema.request import GREEKS

_FIXED = ("id", "row", "price", "value", "std_error", "error_estimate")
_LAST = ("method", "warnings", "error")
_NUMBER = re.compile(r"[+-]?[0-9][0-9.,]*%?")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def result_rows(reply: Json) -> Iterator[list[Any]]:
    """The header, then one row a trade."""
    results = reply["results"]
    greeks = [greek for greek in GREEKS if any(greek in result.get("greeks", ()) for result in results)]
    carried = list({name: None for result in results for name in result.get("columns", ())})
    own = [*_FIXED, *greeks, *_LAST]
    yield [*own, *(f"{name} (input)" if name.lower() in own else name for name in carried)]
    for result in results:
        slopes = (result.get("greeks", {}).get(greek) for greek in greeks)
        yield [
            *(result.get(name) for name in _FIXED),
            *map(_one_cell, slopes),
            result.get("method", {}).get("name"),
            # A CSV has no other place for what was said of the whole file.
            " ".join([*result.get("warnings", ()), *(reply["warnings"] if result is results[0] else ())]) or None,
            result.get("error", {}).get("detail"),
            *(result.get("columns", {}).get(name) for name in carried),
        ]


def _one_cell(greek: Any) -> Any:
    if isinstance(greek, dict):
        return "; ".join(f"{label}: {figure!r}" for label, figure in flattened(greek))
    return " ".join(map(repr, greek)) if isinstance(greek, list) else greek


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; after an apostrophe it does not."""
    risky = isinstance(cell, str) and (cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")))
    return f"'{cell}" if risky and not _NUMBER.fullmatch(cell) else cell


def _csv(reply: Json) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_inert, row) for row in result_rows(reply))
    return text.getvalue().encode()


def _xlsx(reply: Json) -> bytes:
    import openpyxl  # slow to import, and most requests never need it
    from openpyxl.cell import WriteOnlyCell

    workbook = openpyxl.Workbook(write_only=True)
    totals = [*map(list, flattened(reply["totals"])), *(["warning", warning] for warning in reply["warnings"])]
    for title, rows in (("results", result_rows(reply)), ("totals", totals)):
        sheet = workbook.create_sheet(title)
        sheet.freeze_panes = "B2" if title == "results" else None
        for letter in "ABCDEFGHIJKLMNO":
            sheet.column_dimensions[letter].width = 16
        for row in rows:
            for place, value in enumerate(row):
                if isinstance(value, str):
                    row[place] = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", value))
                    row[place].data_type = "s"  # never a formula
            sheet.append(row)
    output = io.BytesIO()
    workbook.save(output)
    return output.getvalue()


class Format(NamedTuple):
    media_type: str
    write: Callable[[Json], bytes]


FORMATS = {
    "json": Format("application/json", pydantic_core.to_json),
    "csv": Format("text/csv", _csv),
    "xlsx": Format("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet", _xlsx),
}
