"""Prices and writes a book on every core."""

import random
from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

from pydantic_core import to_json

from asian_pricer.core.budget import Budget
from asian_pricer.core.forks import forked_map
from asian_pricer.io.formats import FORMATS, joined_json
from asian_pricer.portfolio.book import Book
from asian_pricer.portfolio.pricing import book_reply, price_part
from asian_pricer.portfolio.trades import Understanding
from asian_pricer.pricing import Task, pending_tasks
from asian_pricer.schema.reply import Json

_FEW_TRADES = 256
_SECONDS_WORTH_A_FORK = 0.03
_BLOCKS = 256


class Written(NamedTuple):
    content: bytes
    totals: Json
    paths: Counter[str]  # by back end


def written_book(book: Book, form: str, budget: Budget) -> Written:
    budget.check(FORMATS[form].seconds_a_trade * len(book.lines), "trades")
    understanding = Understanding(book.defaults)
    shares = _shared_out(book, _processes(book, understanding, budget) if budget.may_fork else 1)
    each = replace(budget, threads=max(budget.threads // len(shares), 1))
    kept = to_json if form == "json" else None
    parts = forked_map(lambda places: price_part(book, places, understanding, each, kept=kept), shares)
    reply, paths = book_reply(book, parts), sum((part.paths for part in parts), Counter[str]())
    return Written(joined_json(reply) if kept else FORMATS[form].write(reply), reply["totals"], paths)


def _processes(book: Book, understanding: Understanding, budget: Budget) -> int:
    if len(book.lines) > _FEW_TRADES:
        return min(budget.threads, len(book.lines) // _FEW_TRADES + 3)
    shifts = book.shifts or {"price": [0], "volatility": [0]}
    repeats = len(shifts["price"]) * len(shifts["volatility"]) + 5 * (book.previous_market is not None)
    seconds = 0.0
    for line in book.lines:
        months: list[Task] = pending_tasks(understanding.task(line))
        if any(month.simulates for month in months) and len(book.lines) < 4 * budget.threads:
            return 1  # a simulation uses every core by itself
        seconds += repeats * sum(0.01 if month.simulates else month.seconds(budget) for month in months)
        if seconds > _SECONDS_WORTH_A_FORK * budget.threads and len(book.lines) >= 4 * budget.threads:
            break
    return max(min(budget.threads, len(book.lines), int(seconds / _SECONDS_WORTH_A_FORK)), 1)


def _shared_out(book: Book, processes: int) -> list[list[int]]:
    """The places of each process's trades.

    Trades that end together may share a contract, so they stay together. The commonest come first, and in no order of
    the book's, so that the first of them tell the pace of all.
    """
    if processes == 1 and len(book.lines) <= _FEW_TRADES:
        return [list(range(len(book.lines)))]
    groups: dict[Any, list[int]] = defaultdict(list)
    for place, line in enumerate(book.lines):
        option = line["request"].get("option")
        end = type(option) is dict and (option.get("period") or option.get("expiry"))
        groups[end if type(end) is str else None].append(place)
    shares: list[list[int]] = [[] for _ in range(processes)]
    size, shuffle = max(len(book.lines) // _BLOCKS, 1), random.Random(0).shuffle
    for group in sorted(groups.values(), key=len, reverse=True):
        blocks = [group[first : first + size] for first in range(0, len(group), size)]
        shuffle(blocks)
        large = 6 * processes * len(group) > len(book.lines)
        for some in blocks if large else [[place for block in blocks for place in block]]:
            min(shares, key=len).extend(some)
    return [share for share in shares if share]
