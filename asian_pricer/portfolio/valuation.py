"""Values a table of trades: in batches of legs where the series takes them, and otherwise one by one."""

import time
from collections.abc import Callable

import numpy as np

from asian_pricer.core.arrays import Ints
from asian_pricer.core.budget import Budget
from asian_pricer.core.columns import group_rows
from asian_pricer.core.deadline import within_deadline
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.portfolio.cash_flows import Payment
from asian_pricer.portfolio.failures import describe_failure
from asian_pricer.portfolio.leg_expansion import expand_legs
from asian_pricer.portfolio.leg_pricing import price_legs
from asian_pricer.portfolio.resolver import TradeResolver
from asian_pricer.portfolio.results import ResultTable
from asian_pricer.portfolio.trades.trade_table import TradeTable
from asian_pricer.pricing import Outcome, Task
from asian_pricer.pricing.runner import iterate_answers
from asian_pricer.pricing.strips import legs_by_month
from asian_pricer.schema.reply import Json

_BATCH_ROWS = 8192  # few enough for their tables to stay in the processor's cache
_ROWS_A_TEMPLATE = 50  # what resolving one costs
_SECONDS_A_PAIR_OF_TERMS = 1e-8


def value_trades(
    trades: TradeTable,
    resolver: TradeResolver,
    budget: Budget,
    headers: dict[str, str] | None = None,
    advance: Callable[[float], None] = lambda _: None,
) -> ResultTable:
    """Price each trade, and return the table of results.

    A bad trade fails alone. `headers` give the names that a file has for the fields of a request.
    """
    left = np.ones(len(trades), bool)
    parts: list[tuple[Ints, ResultTable]] = []
    for rows in within_deadline(cut_into_batches(trades), "trades"):
        started = time.perf_counter()
        if not len(rows) or not (legs := expand_legs(trades[rows[0] : rows[-1] + 1], resolver)):
            continue
        terms = legs.periods.sums.tables.layout.terms[legs.period]
        budget.check(_SECONDS_A_PAIR_OF_TERMS * float(terms @ terms), "trades")
        priced = price_legs(legs)
        elapsed_ms = round(1000 * (time.perf_counter() - started) / len(legs), 3)
        for within, replies in priced:
            parts.append((rows[within], replies.results(elapsed_ms)))
            left[rows[within]] = False
            advance(len(within))
    singles = np.flatnonzero(left)
    return ResultTable.place(
        [*parts, (singles, _value_singly(trades, singles.tolist(), resolver, budget, headers or {}, advance))]
    )


def cut_into_batches(trades: TradeTable) -> list[Ints]:
    """Cut a table's rows into batches of about equal work.

    Batches of about equal work show their pace early, so that a book that cannot fit is rejected early.
    """
    work = np.ones(len(trades))
    work[group_rows([trades.templates.codes], len(trades))[1]] += _ROWS_A_TEMPLATE
    count = max(round(work.sum() / _BATCH_ROWS), 1)
    return np.split(np.arange(len(trades)), work.cumsum().searchsorted(np.arange(1, count) * work.sum() / count))


def _value_singly(
    trades: TradeTable,
    rows: list[int],
    resolver: TradeResolver,
    budget: Budget,
    headers: dict[str, str],
    advance: Callable[[float], None],
) -> ResultTable:
    """Price these rows one by one, each as a single trade is."""
    replies: list[Json] = [{}] * len(rows)
    payments: dict[int, list[Payment]] = {}

    def task_of(row: int) -> Outcome:
        if isinstance(task := resolver.task(trades, row), Task):
            payments[row] = [*map(_payment_of, legs_by_month(task))]
        return task

    for answers in iterate_answers(rows, task_of, budget):
        for index, answer in answers:
            replies[index] = (
                describe_failure(answer, trades, rows[index], headers)
                if isinstance(answer, InvalidRequestError)
                else answer
            )
        advance(len(answers))
    return ResultTable.of_replies(replies, [payments.get(row, ()) for row in rows])


def _payment_of(legs: list[Task]) -> Payment:
    """Describe the payment of one month's legs."""
    problem, clock = legs[0].period.problem, legs[0].period.resolved.clock
    return Payment(problem.payment, problem.discount, sum(leg.paid() for leg in legs), clock)
