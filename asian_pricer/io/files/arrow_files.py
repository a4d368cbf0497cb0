"""Parquet files, and Arrow's streams and files, as sheets. Sizes are checked before anything is unpacked."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from asian_pricer.core.columns import Labels
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import check_unpacked_size, most_trades, too_many_trades
from asian_pricer.core.messages import Message
from asian_pricer.io.files.frames import column_of_arrow, sheet_of_columns
from asian_pricer.io.files.sheets import MOST_COLUMNS, Sheet
from asian_pricer.schema.validation import printable

_PARQUET, _ARROW_FILE, _ARROW_STREAM = b"PAR1", b"ARROW1\0\0", b"\xff\xff\xff\xff"
_END_OF_STREAM = _ARROW_STREAM + bytes(4)
_PARQUET_BATCH_ROWS = 4096
_BYTES_A_CELL = 8


def is_arrow(data: bytes) -> bool:
    return data.startswith((_ARROW_FILE, _ARROW_STREAM)) or (data.startswith(_PARQUET) and not data[4:5].isalnum())


def unpacked_size(data: bytes) -> int:
    """Return the size that the file declares. Raise InvalidRequestError if it declares too many rows."""
    with _as_bad_input():
        rows, size = _declared_by_parquet(data) if data.startswith(_PARQUET) else _declared_by_arrow(data)
    if rows > most_trades():
        raise too_many_trades("body")
    return size


def read_arrow(file: str, data: bytes) -> Sheet:
    import pyarrow as pa  # slow to import, and most requests never need it

    with _as_bad_input():
        schema, batches = _open(data)
        _check_schema(schema)
        kept, rows, size = [], 0, 0
        for batch in batches:
            rows, size = rows + batch.num_rows, size + batch.num_rows * batch.num_columns * _BYTES_A_CELL
            if rows > most_trades():
                raise too_many_trades("body")
            check_unpacked_size(size)
            batch.validate(full=True)
            check_unpacked_size(size := size + sum(map(_text_bytes, batch.columns)))
            kept.append(batch)
        columns = [*map(column_of_arrow, pa.Table.from_batches(kept, schema).columns)]
    texts = (
        Labels(column.codes, [*map(len, map(str, column.values))]) for column in columns if isinstance(column, Labels)
    )
    check_unpacked_size(sum(int(np.array(lengths.values, np.int64)[lengths.codes].sum()) for lengths in texts))
    return sheet_of_columns(file, ["id" if name == "__index_level_0__" else name for name in schema.names], columns)


@contextmanager
def _as_bad_input() -> Iterator[None]:
    import pyarrow as pa

    try:
        yield
    except InvalidRequestError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError, struct.error) as error:
        message = Message(
            "unreadable_file",
            "this Parquet or Arrow file is damaged or cut short ({reason}); write it again",
            reason=printable(error),
        )
        raise InvalidRequestError("body", message) from None


def _open(data: bytes) -> tuple[Any, Iterator[Any]]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    if data.startswith(_PARQUET):
        file = pq.ParquetFile(pa.BufferReader(data), pre_buffer=False)
        return file.schema_arrow, file.iter_batches(_PARQUET_BATCH_ROWS, use_threads=False)
    options = pa.ipc.IpcReadOptions(use_threads=False)
    reader = pa.ipc.open_stream(_stream_in(data), options=options)
    return reader.schema, iter(reader)


def _stream_in(data: bytes) -> Any:
    """Return the Arrow stream that a file or a stream holds.

    An Arrow file is a stream between a mark and an index. The index could name other bytes, so it is not used.
    """
    import pyarrow as pa

    if data.startswith(_ARROW_FILE):
        (index_size,) = struct.unpack_from("<i", data, len(data) - 10)
        start = data.find(_ARROW_STREAM) if data[8:12] in (_ARROW_STREAM, bytes(4)) else None
        data = data[start : -index_size - 10] if start else _with_schema_framed(data, index_size)
    if not data.endswith(_END_OF_STREAM):  # half a book would give half a total
        raise ValueError("it has no end marker")
    return pa.py_buffer(data)


def _with_schema_framed(data: bytes, index_size: int) -> bytes:
    """Return the stream of an Arrow file whose schema has no frame.

    Polars writes a file's schema without the frame that a stream's messages have, so it is taken from the index.
    """
    import pyarrow as pa

    schema: bytes = pa.ipc.open_file(pa.py_buffer(data)).schema.serialize().to_pybytes()
    starts = (start for start in range(8, len(data), 8) if data.startswith(_ARROW_STREAM, start))
    return schema + data[next(starts, 8) : -index_size - 10]


def _check_schema(schema: Any) -> None:
    import pyarrow as pa

    if len(schema) > MOST_COLUMNS:
        raise InvalidRequestError(
            "body", Message("over_limit", "the file has more than {limit} columns; remove some", limit=MOST_COLUMNS)
        )
    for column in schema:
        kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
        if kind.num_fields or isinstance(kind, pa.BaseExtensionType) or pa.types.is_binary_view(kind):
            message = Message(
                "wrong_type",
                "the column {column} has the type {kind}; give numbers, text or dates",
                column=printable(column.name),
                kind=printable(kind),
            )
            raise InvalidRequestError("body", message)


def _text_bytes(array: Any) -> int:
    """Return how many bytes an array's text takes once it is unpacked.

    Many views may share one long text.
    """
    import pyarrow as pa

    if pa.types.is_dictionary(array.type):
        return _text_bytes(array.dictionary) if pa.types.is_string_view(array.dictionary.type) else 0
    if pa.types.is_string_view(array.type):
        return int(np.frombuffer(array.buffers()[1], np.uint32, 4 * len(array))[::4].sum(dtype=np.int64))
    return 0 if pa.types.is_primitive(array.type) else int(array.nbytes)


def _declared_by_parquet(data: bytes) -> tuple[int, int]:
    """Return the rows and the unpacked bytes that a Parquet file declares."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    about = pq.read_metadata(pa.BufferReader(data))
    return about.num_rows, sum(abs(about.row_group(index).total_byte_size) for index in range(about.num_row_groups))


def _declared_by_arrow(data: bytes) -> tuple[int, int]:
    """Return the rows and the unpacked bytes that Arrow data declares.

    Each compressed buffer starts with its full length. pyarrow has no call that gives it without unpacking.
    """
    import pyarrow as pa

    rows, size = 0, len(data)
    for message in pa.ipc.MessageReader.open_stream(_stream_in(data)):
        if message.type not in ("record batch", "dictionary"):
            continue
        about = message.metadata.to_pybytes()
        batch = _follow(about, _field(about, _follow(about, 0), 2))
        if message.type == "dictionary":
            batch = _follow(about, _field(about, batch, 1))
        if length := _field(about, batch, 0):
            count = abs(struct.unpack_from("<q", about, length)[0])
            rows, size = rows + count * (message.type != "dictionary"), size + count
        if _field(about, batch, 3):
            buffers = _follow(about, _field(about, batch, 2))
            for index in range(struct.unpack_from("<I", about, buffers)[0]):
                offset, packed = struct.unpack_from("<qq", about, buffers + 4 + 16 * index)
                size += max(struct.unpack_from("<q", message.body, offset)[0], 0) if packed else 0
    return rows, size


def _follow(flatbuffer: bytes, position: int) -> int:
    """Return the position that an offset in a flatbuffer points to."""
    return position + int(struct.unpack_from("<I", flatbuffer, position)[0])


def _field(flatbuffer: bytes, table: int, number: int) -> int:
    """Return the position of a FlatBuffers table's field, or 0 if it is absent. Arrow's Message.fbs numbers them."""
    vtable = table - struct.unpack_from("<i", flatbuffer, table)[0]
    if 4 + 2 * number >= struct.unpack_from("<H", flatbuffer, vtable)[0]:
        return 0
    (offset,) = struct.unpack_from("<H", flatbuffer, vtable + 4 + 2 * number)
    return table + offset if offset else 0
