"""Books as arrays, data frames, Arrow and Parquet."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest

import asian_pricer
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import limits
from asian_pricer.io.files.sheets import InputFile
from asian_pricer.io.reading import read_book
from asian_pricer.io.results.formats import FORMATS
from asian_pricer.schema.book_request import FileOptions
from tests.support.markets import CRACK, month, named_market, priced_book

COLUMNS = {
    "id": ["A", "B", "C"],
    "type": ["call", "put", "call"],
    "strike": [100.0, 95.0, 105.0],
    "expiry": [1.0, 0.5, 2.0],
    "fixings": [12, 21, 21],
    "spot": [100.0, 101.0, 99.0],
    "rate": [0.05, 0.05, 0.02],
    "volatility": [0.3, 0.2, 0.45],
    "quantity": [1000, -500, 10],
}


def alone(row):
    cells = {name: column[row] for name, column in COLUMNS.items()}
    option = {name: cells[name] for name in ("type", "strike", "expiry", "quantity")} | {
        "fixings": {"count": cells["fixings"]}
    }
    return asian_pricer.price(option, {name: cells[name] for name in ("spot", "rate", "volatility")}).value


def written(write, table=None, **options):
    sink = io.BytesIO()
    write(pa.table(COLUMNS) if table is None else table, sink, **options)
    return sink.getvalue()


def write_stream(table, sink, compression=None):
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)) as writer:
        writer.write_table(table, max_chunksize=50_000)


WRITERS = {
    "parquet": pq.write_table,
    "stream": write_stream,
    "packed stream": lambda table, sink: write_stream(table, sink, "zstd"),
    "feather": pa.feather.write_feather,
    "polars file": lambda table, sink: pl.from_arrow(table).write_ipc(sink, compression="zstd"),
    "polars stream": lambda table, sink: pl.from_arrow(table).write_ipc_stream(sink),
    "pandas parquet": lambda table, sink: table.to_pandas().astype({"type": "category"}).to_parquet(sink),
}


def read(data):
    return read_book([InputFile("book", data)], FileOptions())


@pytest.mark.parametrize(
    ("build", "frame_type"),
    [
        (lambda columns: {name: np.array(cells) for name, cells in columns.items()}, pd.DataFrame),
        (pd.DataFrame, pd.DataFrame),
        (lambda columns: pd.DataFrame(columns).astype({"volatility": "float32", "type": "category"}), pd.DataFrame),
        (pl.DataFrame, pl.DataFrame),
        (pa.table, pa.Table),
    ],
)
def test_columns_in_and_out(build, frame_type):
    frame = asian_pricer.price_book(build(COLUMNS)).to_frame()
    assert type(frame) is frame_type
    assert np.array(frame["value"]) == pytest.approx([*map(alone, range(3))], rel=1e-12)


def test_a_single_value_fills_its_column_and_a_short_one_is_named():
    arrays = {name: np.array(cells) for name, cells in COLUMNS.items()}
    assert asian_pricer.price_book(arrays | {"rate": 0.05}).results[1].value == pytest.approx(alone(1))
    with pytest.raises(InvalidRequestError, match="column spot has 2 values"):
        asian_pricer.price_book(arrays | {"spot": arrays["spot"][:2]})


@pytest.mark.parametrize("bad", [np.inf, np.nan, -1.0])
def test_a_bad_number_fails_its_row_alone(bad):
    results = asian_pricer.price_book(pd.DataFrame(COLUMNS | {"volatility": [0.3, bad, 0.45]})).results
    assert results[1].error.errors[0].field == "volatility"
    assert results[1].row == 3
    assert results[2].value == pytest.approx(alone(2))


def test_results_that_are_made_late_behave_as_a_field():
    first, second, third = (asian_pricer.price_book(COLUMNS) for _ in range(3))
    assert [*first.model_dump()][:2] == ["results", "totals"]
    assert len(json.loads(second.model_dump_json())["results"]) == 3
    assert pickle.loads(pickle.dumps(third)) == third


def test_only_the_library_has_no_limit_on_trades(monkeypatch):
    monkeypatch.setattr(limits(), "max_trades", 2)
    assert asian_pricer.price_book(pa.table(COLUMNS)).totals.priced == 3
    for data in [*map(written, WRITERS.values()), json.dumps({"trades": [{"option": {}}] * 200}).encode()[:-1]]:
        with pytest.raises(InvalidRequestError, match="more than 2 trades"):
            read(data)


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_each_kind_of_file_is_read_and_none_in_part(write, tmp_path):
    (path := tmp_path / "book").write_bytes(data := written(write))
    assert asian_pricer.price_book(path).totals.value == pytest.approx(sum(map(alone, range(3))))
    for size in (len(data) - 8, len(data) // 2, 12):
        with pytest.raises(InvalidRequestError, match="damaged or cut short"):
            read(data[:size])


@pytest.mark.parametrize("name", ["parquet", "packed stream", "feather", "polars file"])
def test_a_small_file_that_unpacks_to_too_much_is_rejected(name, monkeypatch):
    table = pa.table({name: cells[:1] * 2000 for name, cells in COLUMNS.items()} | {"note": ["x" * 1000] * 2000})
    monkeypatch.setattr(limits(), "max_unpacked_bytes", 10**6)
    data = written(WRITERS[name], table)
    assert len(data) < 10**5
    with pytest.raises(InvalidRequestError, match="unpacks to"):
        read(data)


def test_a_nested_column_is_named():
    with pytest.raises(InvalidRequestError, match="column legs has the type list"):
        read(written(write_stream, pa.table(COLUMNS | {"legs": [[1], [2], [3]]})))


@pytest.mark.parametrize("form", ["arrow", "parquet"])
def test_a_reply_has_greeks_as_lists_and_totals_in_its_metadata(form):
    priced = priced_book([month(lots=2), month(**CRACK), month(period="2031-01")], market=named_market(), greeks="all")
    reply, data = json.loads(FORMATS["json"].write(priced)), FORMATS[form].write(priced)
    table = pa.ipc.open_stream(data).read_all() if form == "arrow" else pq.read_table(io.BytesIO(data))
    rows = table.to_pylist()
    assert [row["value"] for row in rows] == [result.get("value") for result in reply["results"]]
    deltas = reply["results"][1]["greeks"]["delta"]
    expected = {f"{name} {contract}": delta for name in deltas for contract, delta in deltas[name].items()}
    assert dict(zip(rows[1]["greek_contracts"], rows[1]["delta"], strict=True)) == expected
    assert rows[2]["delta"] is None
    assert rows[2]["error"] == reply["results"][2]["error"]["detail"]
    assert json.loads(table.schema.metadata[b"totals"]) == reply["totals"]
    assert json.loads(table.schema.metadata[b"warnings"]) == reply["warnings"]
