"""A book's results as JSON, and back."""

import numpy as np
from pydantic_core import to_json

from asian_pricer.core.columns import Labels, Records
from asian_pricer.core.json_columns import Members, Texts, number_texts
from asian_pricer.portfolio.driver import PricedBook
from asian_pricer.portfolio.hedge import hedge_trades
from asian_pricer.portfolio.results import ResultTable
from asian_pricer.portfolio.risk.explain import ExplainTable
from asian_pricer.portfolio.risk.measures import pnl_histogram
from asian_pricer.portfolio.trades.trade_table import TradeTable
from asian_pricer.schema.book_reply import BookSummary
from asian_pricer.schema.reply import Json


def write_json(book: PricedBook) -> bytes:
    results = result_texts(book)
    results[0] = b'{"results":[' + results[0]
    results[-1] += b"]," + to_json(book.summary, exclude_none=True)[1:]
    return b",".join(results)


def result_texts(book: PricedBook) -> Texts:
    """Return each trade's result as JSON text."""
    trades, members = book.trades, Members(len(book.trades))
    members.add("id", trades.ids)
    members.add_texts("row", number_texts(trades.file_rows[trades.file_rows > 0]), trades.file_rows > 0)
    members.add("description", book.descriptions)
    members.add_records("terms", trades.terms)
    members.add_records("columns", trades.tags)
    members.add_members(book.results.members())
    if book.explain is not None:
        steps, priced = Members(int(book.results.priced.sum())), book.results.priced
        for name, column in book.explain.columns().items():
            steps.add(name, column[priced] + 0.0)
        members.add_texts("explain", steps.objects(), priced)
    return members.objects()


def priced_book_of(reply: Json) -> PricedBook:
    """Return the columns of a reply that was stored, so that it can be written in another format."""
    results, blank = reply["results"], Labels.constant(None, len(reply["results"]))
    ids, terms, tags, descriptions = (
        Labels(np.arange(len(results)), [result.get(name) for result in results])
        for name in ("id", "terms", "columns", "description")
    )
    file_rows = np.array([result.get("row", 0) for result in results])
    trades = TradeTable(blank, {}, ids, blank, file_rows, Records(objects=terms), Records(objects=tags))
    replies = [
        {name: value for name, value in result.items() if name not in ("id", "row", "description", "terms", "columns")}
        for result in results
    ]
    return PricedBook(
        trades,
        ResultTable.of_replies(replies),
        _summary_of(reply),
        ExplainTable.of_replies([result.get("explain") for result in results]) if "explain" in reply else None,
        descriptions,
    )


def _summary_of(reply: Json) -> BookSummary:
    """Return a reply's fields but `results`, with those that the release which stored it did not have."""
    summary = BookSummary.model_validate(reply)
    totals, risk = summary.totals, summary.risk
    if summary.hedge is None and totals.greeks and "delta" in totals.greeks:
        summary.hedge = hedge_trades(totals.greeks["delta"], totals.lots or {})
    if risk and risk.histogram is None and risk.var is not None:
        risk.histogram = pnl_histogram(np.array(risk.pnl), risk.var)
    return summary
