"""Describes why a trade failed. The sender of a spreadsheet is told in the terms of that file, and never in JSON."""

import re

from asian_pricer.core.columns import as_labels
from asian_pricer.core.errors import FieldError, InvalidRequestError
from asian_pricer.portfolio.trades.table import TradeTable
from asian_pricer.schema.reply import Json, ProblemDetails

FILE_NAME = "file"  # its key among a book's headers, or among its tags if the trades come from several files
FAULT = "fault of "  # among the headers, before a field whose cell could not be read: the reason
_FOR_A_SPREADSHEET = {
    r"add the schedule, such as \{.*": "the row does not say when it fixes; add a column period, fixings or calendar",
    r"or a calendar such as \{.*": "or a calendar; add a column calendar, such as NYMEX or weekdays",
    r"give the average so far, such as \{.*": "add a column past_average, or a table of fixings",
    r"give exactly one of count, at, .*": "give either a number of fixings or a calendar",
    r",? (?:such )?as \{.*\}": "",
    r", without quotes": "",
}
_REQUEST_FIELD = re.compile(r"\b(?:option|market|method)(?:\.[a-z_]+)+")


def describe_failure(error: InvalidRequestError, trades: TradeTable, row: int, headers: dict[str, str]) -> Json:
    """`headers` give the names that a file has for the fields of a request."""
    problem = ProblemDetails.invalid(error)
    if file_row := int(trades.file_rows[row]):
        errors = [
            FieldError(
                _header_of(part.field, headers), headers.get(FAULT + part.field) or _reword(part.message, headers)
            )
            for part in error.errors
        ]
        file = headers.get(FILE_NAME)
        if file is None:
            file = as_labels(trades.tags.column(FILE_NAME, len(trades))).at(row)
        location = ", ".join(filter(None, (str(file or ""), f"row {file_row}")))
        detail = f"{location}, {InvalidRequestError.of(errors)}"
        problem = ProblemDetails.of(problem.status, detail, errors).model_copy(update={"row": file_row})
    return {"error": problem.model_dump(mode="json", exclude_none=True)}


def _reword(message: str, headers: dict[str, str]) -> str:
    for pattern, replacement in _FOR_A_SPREADSHEET.items():
        message = re.sub(pattern, replacement, message)
    return _REQUEST_FIELD.sub(lambda field: headers.get(field[0], field[0].rpartition(".")[2]), message)


def _header_of(field: str, headers: dict[str, str]) -> str:
    """Return the file's name for a request's field, or for the first field inside it."""
    if field in headers:
        return headers[field]
    if quoted := re.match(r"(.*\.(?:volatility|forwards))(\.smiles\.[0-9]+)?(?=\.|$)", field):  # a part of a curve
        return headers.get(quoted[0]) or headers.get(quoted[1], field)
    if named := re.fullmatch(r"market\.underlyings\.(.+)\.(\w+)", field):
        return f"the {named[2]} of {named[1]}"
    inside = (path for path in headers if path.startswith(f"{field}.") and not path.startswith("market.underlyings."))
    return headers.get(next(inside, field), field)
