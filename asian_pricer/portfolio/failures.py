"""Describes why a trade failed. The sender of a spreadsheet is told in the terms of that file, and never in JSON."""

from asian_pricer.core.columns import as_labels
from asian_pricer.core.errors import FieldError, InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.portfolio.trades.trade_table import TradeTable
from asian_pricer.schema.reply import Json, ProblemDetails

FILE_NAME = "file"  # its key among a book's headers, or among its tags if the trades come from several files
FAULT = "fault of "  # among the headers, before a field whose cell could not be read: the reason
_UNDERLYINGS = "market.underlyings."
_CURVES = ("volatility", "forwards")


def describe_failure(error: InvalidRequestError, trades: TradeTable, row: int, headers: dict[str, str]) -> Json:
    """Return the reply of a trade that failed. `headers` give the names that a file has for the fields of a request."""
    if file_row := int(trades.file_rows[row]):
        problem = ProblemDetails.invalid(InvalidRequestError.of(_for_a_file(part, headers) for part in error.errors))
        file = headers.get(FILE_NAME)
        if file is None:
            file = as_labels(trades.tags.column(FILE_NAME, len(trades))).at(row)
        problem.detail = ", ".join(filter(None, (str(file or ""), f"row {file_row}", problem.detail)))
        problem.row = file_row
    else:
        problem = ProblemDetails.invalid(error)
    return {"error": problem.model_dump(mode="json", exclude_none=True)}


def _for_a_file(error: FieldError, headers: dict[str, str]) -> FieldError:
    """Return an error in the terms of a file. A cell that could not be read gives its own reason."""
    if reason := headers.get(FAULT + error.field):
        message = Message.of(reason)
    else:
        message = error.message.for_a_file(lambda field: headers.get(field, field.rpartition(".")[2]))
    return FieldError(_header_of(error.field, headers), message)


def _header_of(field: str, headers: dict[str, str]) -> str:
    """Return the file's name for a request's field, or for the first field inside it."""
    if field in headers:
        return headers[field]
    parts = field.split(".")
    if ends := [end for end, part in enumerate(parts[1:], 2) if part in _CURVES]:  # it is a part of a curve
        curve, smile = ".".join(parts[: ends[-1]]), ".".join(parts[: ends[-1] + 2])
        return headers.get(smile) or headers.get(curve, field)
    if field.startswith(_UNDERLYINGS) and len(parts) > 3:
        return f"the {parts[-1]} of {'.'.join(parts[2:-1])}"
    inside = (path for path in headers if path.startswith(f"{field}.") and not path.startswith(_UNDERLYINGS))
    return headers.get(next(inside, field), field)
