"""What a worker process does for each synchronous route.

It gives the reply's bytes, so the service only passes them on.
"""

import json
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from pickle import PickleBuffer
from typing import Any

from asian_pricer.core.budget import Budget
from asian_pricer.core.deadline import time_limit
from asian_pricer.io.results.formats import FORMATS
from asian_pricer.io.results.json_reply import priced_book_of
from asian_pricer.portfolio.driver import PricedBook, price_book
from asian_pricer.pricing import Task, build_task, price_batch, run_to_result
from asian_pricer.schema.json_input import load_json
from asian_pricer.schema.request import PriceRequest
from asian_pricer.schema.validation import parse
from service.analyses import run_analysis
from service.jobs.store_file import read_result
from service.processes.worker import owns_gpu
from service.uploads import RawRequest, Upload


@dataclass
class Answer:
    content: Any  # bytes, or a buffer of them
    media_type: str = "application/json"
    headers: dict[str, str] = field(default_factory=dict)
    paths: Counter[str] = field(default_factory=Counter)  # by back end
    method: str = ""


def run_within_budget(budget: Budget, work: Callable[..., Answer], *arguments: Any) -> Answer:
    with time_limit(budget.seconds, budget.threads):
        return work(*arguments, replace(budget, may_fork=not owns_gpu.is_set()))


def price(sent: RawRequest, budget: Budget) -> Answer:
    task = build_task(parse(PriceRequest, load_json(sent.data)))
    (outcome,) = price_batch([task])
    result, last = run_to_result(outcome, budget), outcome if isinstance(outcome, Task) else task
    paths = Counter[str]({result.method.backend or "auto": result.method.paths or 0})
    return Answer(result.model_dump_json(exclude_none=True).encode(), paths=+paths, method=last.period.spec.name)


def analysis(kind: str, sent: RawRequest, budget: Budget) -> Answer:
    """Answer one of the routes that analyse a trade."""
    return Answer(PickleBuffer(run_analysis(kind, sent.data, budget)))


def book(sent: RawRequest, form: str, budget: Budget) -> Answer:
    """Read a book, price it, and write its reply in the wanted format."""
    contents = Upload.of(sent).book()
    budget.check(FORMATS[form].seconds_a_trade * len(contents.trades), "trades")
    priced = price_book(contents, budget, json=form == "json")
    return replace(_write_book_answer(priced, form), paths=priced.results.paths)


def stored_book(store: Path, job: str, form: str) -> Answer:
    """Write a finished job's book in another format."""
    return _write_book_answer(priced_book_of(json.loads(read_result(store, job)[0])), form)


def _write_book_answer(priced: PricedBook, form: str) -> Answer:
    totals = priced.summary.totals
    headers = {"X-Trades-Failed": str(totals.failed), "X-Total-Value": repr(totals.value)}
    if form != "json":
        headers["Content-Disposition"] = f'attachment; filename="results.{form}"'
    return Answer(PickleBuffer(FORMATS[form].write(priced)), FORMATS[form].media_type, headers)
