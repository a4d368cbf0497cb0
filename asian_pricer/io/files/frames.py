"""Data frames, dicts of arrays and lists of flat records as sheets. Their cells stay in columns."""

from collections.abc import Mapping, Sequence, Sized
from datetime import datetime
from decimal import Decimal
from typing import Any

import narwhals
import numpy as np

from asian_pricer.core.columns import Column, Labels
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.io.files.sheet_rows import ColumnGrid
from asian_pricer.io.files.sheets import Sheet, apply_number_format
from asian_pricer.schema.validation import printable

_LARGEST_EXACT_INTEGER = 2**53


def library_of(table: Any) -> str | None:
    """Return a name such as pandas, polars or pyarrow, or None if this is no data frame."""
    if isinstance(frame := narwhals.from_native(table, pass_through=True), narwhals.DataFrame | narwhals.LazyFrame):
        return str(frame.implementation.value)
    return None


def sheet_of_frame(name: str, table: Any) -> Sheet:
    """Return a data frame as a sheet. An index that says something becomes a column."""
    if hasattr(table, "reset_index") and (table.index.dtype.kind not in "iu" or any(table.index.names)):
        table = table.reset_index().rename(columns={"index": "date" if table.index.dtype.kind == "M" else "id"})
    frame = narwhals.from_native(table).lazy().collect()
    columns = [
        column_of_cells(series.to_list()) if _holds_objects(series) else column_of_arrow(series.to_arrow())
        for series in frame.iter_columns()
    ]
    return sheet_of_columns(name, frame.columns, columns)


def _holds_objects(series: Any) -> bool:
    return series.dtype == narwhals.Object or getattr(series.to_native(), "dtype", None) == np.dtype(object)


def sheet_of_arrays(name: str, arrays: Mapping[str, Any]) -> Sheet:
    """Return a sheet with a column for each array.

    A single value stands for a whole column.
    """
    single = {header for header, array in arrays.items() if isinstance(array, str) or not isinstance(array, Sized)}
    count = max((len(array) for header, array in arrays.items() if header not in single), default=1)
    columns = [
        Labels.constant(_cell(array), count) if header in single else _column_of_array(array)
        for header, array in arrays.items()
    ]
    for header, column in zip(arrays, columns, strict=True):
        if len(column) != count:
            lengths = f"{len(column):,} values, and another has {count:,}"
            raise InvalidRequestError(
                name,
                Message(
                    "wrong_length",
                    "the column {header} has {lengths}; give all the same length",
                    header=printable(header),
                    lengths=lengths,
                ),
            )
    return sheet_of_columns(name, [*arrays], columns)


def sheet_of_records(name: str, records: Sequence[Mapping[str, Any]]) -> Sheet:
    header = [*{key: None for record in records for key in record}]
    return sheet_of_arrays(name, {key: [record.get(key) for record in records] for key in header})


def sheet_of_columns(name: str, header: Sequence[Any], columns: list[Column]) -> Sheet:
    """Return a sheet of columns of one length.

    Rows are numbered as in a file of the same table, and empty ones are left out.
    """
    filled = np.zeros(len(columns[0]) if columns else 0, bool)
    for column in columns:
        if not filled.all():
            filled |= column.where(lambda cell: cell != "") if isinstance(column, Labels) else ~np.isnan(column)
    cells = columns if filled.all() else [column[filled] for column in columns]
    return Sheet(name, "", ColumnGrid([str(text).strip() for text in header], cells, np.flatnonzero(filled) + 2), ",")


def _column_of_array(array: Any) -> Column:
    if getattr(array, "dtype", np.dtype(object)) == np.dtype(object):
        return column_of_cells([*array])
    import pyarrow as pa  # slow to import, and most requests never need it

    try:
        return column_of_arrow(pa.array(array))
    except pa.ArrowException:  # such as months, which Arrow has no type for
        return column_of_cells([*map(str, array)])


def column_of_cells(cells: list[Any]) -> Column:
    try:
        return Labels.of(cells).map(_cell)
    except TypeError:  # some cell is a list
        return Labels.of([*map(_cell, cells)])


def column_of_arrow(array: Any) -> Column:
    import pyarrow as pa

    if pa.types.is_string_view(array.type):
        array = array.cast(pa.large_string())
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    if pa.types.is_float64(array.type) or pa.types.is_integer(array.type):
        numbers: Any = array.to_numpy(zero_copy_only=False).astype(float, copy=False)
        if pa.types.is_float64(array.type) or not (np.abs(numbers) >= _LARGEST_EXACT_INTEGER).any():
            return numbers  # type: ignore[no-any-return]
    if pa.types.is_nested(array.type) or pa.types.is_null(array.type):
        return column_of_cells(array.to_pylist())
    encoded = array if pa.types.is_dictionary(array.type) else array.dictionary_encode()
    values = encoded.dictionary
    if pa.types.is_float32(values.type):  # 0.3 is meant, not 0.30000001192
        values = values.cast(pa.string()).cast(pa.float64())
    elif pa.types.is_timestamp(values.type):
        values = values.cast(pa.timestamp("us", values.type.tz), safe=False)
    cells = values.to_pylist()
    cells = [*map(str.strip if {*map(type, cells)} == {str} else _cell, cells)]
    codes = encoded.indices.cast(pa.int64()).fill_null(len(cells)).to_numpy()
    if encoded.null_count or encoded is array:  # a category may be unused
        used, codes = np.unique(codes, return_inverse=True)
        cells = [cells[code] if code < len(cells) else "" for code in used.tolist()]
    return Labels(codes, cells)


def _cell(value: Any) -> Any:
    """Return a value from a data frame as a workbook's cell would hold it."""
    if isinstance(value, np.generic):
        value = (value.astype("M8[us]") if isinstance(value, np.datetime64) else value).item()
    if isinstance(value, str):
        return value.strip()
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, Decimal | float):
        return apply_number_format(float(value), "")
    return value if isinstance(value, int | datetime) else str(value)
