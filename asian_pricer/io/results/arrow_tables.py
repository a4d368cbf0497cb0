"""A book's results as an Arrow table, an Arrow stream or a Parquet file."""

from typing import Any

import numpy as np
from pydantic_core import to_json

from asian_pricer.core.columns import Labels, distinct_values
from asian_pricer.engines.greeks.stencils import PER_UNDERLYING
from asian_pricer.io.results.result_columns import ResultColumns, bucket_name
from asian_pricer.portfolio.driver import PricedBook
from asian_pricer.portfolio.greek_columns import Bucket, GreekColumns


def wide_table(book: PricedBook) -> Any:
    """Return the columns of the CSV reply, with one for each Greek and contract."""
    columns = ResultColumns(book, book_warnings=True)
    return _table(columns.plain() | columns.by_contract())


def write_stream(book: PricedBook) -> bytes:
    import pyarrow as pa  # slow to import, and most requests never need it

    table, sink = _table_with_lists(book), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def write_parquet(book: PricedBook) -> bytes:
    import pyarrow as pa
    import pyarrow.parquet as pq

    sink = pa.BufferOutputStream()
    pq.write_table(_table_with_lists(book), sink)
    return bytes(sink.getvalue())


def _table_with_lists(book: PricedBook) -> Any:
    """Return the results as an Arrow table, with the Greeks by contract as lists.

    The metadata has each other field of the JSON reply, as JSON.
    """
    columns = ResultColumns(book)
    by_contract = any(bucket != Bucket() for bucket in distinct_values(columns.greeks.buckets))
    table = _table(columns.plain(_listed_greeks(columns.greeks) if by_contract else None))
    fields = book.summary.model_dump(exclude_none=True)
    return table.replace_schema_metadata({name: to_json(value) for name, value in fields.items()})


def _listed_greeks(greeks: GreekColumns) -> dict[str, Any]:
    """Return a column for each Greek. Those by contract hold a list for each trade."""
    import pyarrow as pa

    offsets = pa.array(np.append(0, greeks.entry_counts.cumsum()), pa.int32())

    def lists(entries: Any, given: Any) -> Any:
        return pa.ListArray.from_arrays(offsets, _array(entries), mask=pa.array(~given))

    columns = {"greek_contracts": lists(greeks.buckets.map(bucket_name), greeks.entry_counts > 0)}
    for name, figures in greeks.figures.items():
        columns[name] = lists(figures, greeks.has(name)) if name in PER_UNDERLYING else figures
    return columns


def _table(columns: dict[str, Any]) -> Any:
    import pyarrow as pa

    arrays = {name: _array(column) for name, column in columns.items()}
    return pa.table(arrays | {"row": arrays["row"].cast(pa.int64())})


def _array(column: Any) -> Any:
    """Return a column as an Arrow array.

    A column that mixes text and numbers becomes text.
    """
    import pyarrow as pa

    if not isinstance(column, Labels):
        return pa.array(column, from_pandas=True) if isinstance(column, np.ndarray) else column
    cells = column.values
    types = {*map(type, cells)} - {type(None)}
    if types == {int, float}:
        cells = [cell if cell is None else float(cell) for cell in cells]
    elif len(types) > 1 or (types == {int} and max(map(abs, filter(None, cells)), default=0) >= 2**63):
        cells = [cell if cell is None else str(cell) for cell in cells]
    return pa.array(cells, None if types else pa.string()).take(column.codes)
