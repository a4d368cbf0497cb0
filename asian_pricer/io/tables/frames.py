"""Data frames and lists of flat records as sheets."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Any

import narwhals
import numpy as np

from asian_pricer.io.tables.sheets import Sheet, as_shown, filled


def library_of(table: Any) -> str | None:
    """Such as pandas or polars; None if this is no frame."""
    if isinstance(frame := narwhals.from_native(table, pass_through=True), narwhals.DataFrame | narwhals.LazyFrame):
        return str(frame.implementation.value)
    return None


def sheet_of_frame(name: str, table: Any) -> Sheet:
    if hasattr(table, "reset_index") and (table.index.dtype.kind not in "iu" or any(table.index.names)):
        table = table.reset_index().rename(columns={"index": "date" if table.index.dtype.kind == "M" else "id"})
    frame = narwhals.from_native(table).lazy().collect()
    return _sheet(name, frame.columns, frame.iter_rows())


def sheet_of_records(name: str, records: Sequence[Mapping[str, Any]]) -> Sheet:
    header = [*{key: None for record in records for key in record}]
    return _sheet(name, header, ([record.get(key) for key in header] for record in records))


def _sheet(name: str, header: list[str], rows: Iterable[Iterable[Any]]) -> Sheet:
    """Rows count as they would in a file of the same table."""
    cells = ([*map(_cell, row)] for row in rows)
    return Sheet(name, "", filled([(1, [*map(str, header)]), *enumerate(cells, start=2)]), ",")


def _cell(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = (value.astype("M8[us]") if isinstance(value, np.datetime64) else value).item()
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        return value if type(value) is str else ""
    if isinstance(value, Decimal | float):
        return as_shown(float(value), "")
    return value if isinstance(value, str | int | datetime) else str(value)
