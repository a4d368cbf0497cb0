"""Prices tasks as sums of lognormals. portfolio/leg_pricing.py does the same for a book's columns."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from asian_pricer.core.arrays import Flags
from asian_pricer.core.budget import Budget
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.finite import FiniteArithmetic
from asian_pricer.core.messages import Message
from asian_pricer.engines.greeks.stencils import PER_UNDERLYING, by_underlying
from asian_pricer.engines.methods.choice import choose_method
from asian_pricer.engines.methods.lognormal_sum.nested import price_if_short
from asian_pricer.engines.methods.lognormal_sum.refinement import MOST_GREEK_ERROR
from asian_pricer.engines.methods.lognormal_sum.sum_prices import SeriesPrices, price_problems
from asian_pricer.engines.methods.support import one_process_obstacle
from asian_pricer.engines.methods.table import METHODS
from asian_pricer.engines.payoffs.intrinsic import intrinsic_price
from asian_pricer.model.problem import Problem
from asian_pricer.pricing.deterministic import DeterministicTask
from asian_pricer.pricing.simulated import SimulatedTask
from asian_pricer.pricing.smile_report import report_smile_reading
from asian_pricer.pricing.task import ResolvedPeriod, Task
from asian_pricer.schema.method import Method
from asian_pricer.schema.reply import Json, Result

Outcome = Json | Task | InvalidRequestError  # a reply, work that is left to do, or an error
_GREEK_ERROR_OF_A_SIMULATION = 5e-4  # of its Greeks, at the default accuracy
_USELESS_GREEK_ERROR = 0.05


def select_engine(period: ResolvedPeriod, sign: float, strike: float, quantity: float, started: float) -> Task:
    """Return the task of the period's method."""
    task = SeriesTask(period, sign, strike, quantity, started)
    if sign == 0 or takes_series(period):
        return task
    with FiniteArithmetic():
        period = task.own_period()
        intrinsic = intrinsic_price(period.problem)
        if period.greeks and intrinsic is None and is_black_scholes(period):
            return task  # on one term the series is exact, and so are its Greeks
        if period.spec.kind == "simulation" and intrinsic is None:
            return SimulatedTask(period, sign, strike, quantity, started)
        return DeterministicTask.of(period, quantity, started, intrinsic)


def takes_series(period: ResolvedPeriod) -> bool:
    """Return whether the series prices a period by itself. It has Greeks only of a problem as it was written."""
    problem = period.problem
    return period.spec.many_at_once and problem.pays == "excess" and not (problem.written and period.greeks)


def with_paths_of(task: Task, simulation: Json | None) -> Task:
    """Return a task that draws the same random numbers as a simulation whose reply gave these settings, if any."""
    if simulation is None:
        return task
    method = Method(**simulation).with_settings(tolerance=None, backend=task.period.asked.backend)
    period = replace(task.period, asked=method, spec=METHODS["monte_carlo"])
    period.shared = task.period.shared
    return select_engine(period, task.sign, task.strike, task.quantity, task.started)


def is_black_scholes(period: ResolvedPeriod) -> bool:
    return period.spec.name == "black_scholes" and period.problem.pays == "excess" and not period.problem.written


@dataclass(slots=True)
class SeriesTask(Task):
    def seconds(self, budget: Budget) -> float:
        return self.period.seconds

    def run(self, budget: Budget) -> Result:
        budget.check(self.seconds(budget), "method")
        (outcome,) = price_series_tasks([self])
        return run_to_result(outcome, budget)


def run_to_result(outcome: Outcome, budget: Budget) -> Result:
    if isinstance(outcome, InvalidRequestError):
        raise outcome
    return outcome.run(budget) if isinstance(outcome, Task) else Result(**outcome)


def needs_no_warning(prices: SeriesPrices, with_greeks: Flags | bool) -> Flags:
    """Return which of the series' results meet the promised accuracy."""
    return (
        prices.converged
        & (prices.error <= prices.allowed)
        & ((prices.greek_error <= MOST_GREEK_ERROR) | np.logical_not(with_greeks))
    )


def price_series_tasks(tasks: Sequence[SeriesTask]) -> list[Outcome]:
    """Price many tasks in one call of the series.

    Under `auto`, a trade that the series cannot price accurately comes back as the task of another method.
    """
    problems, auto = [task.problem for task in tasks], [task.period.asked.name == "auto" for task in tasks]
    with np.errstate(all="ignore"):
        (first, *others), problem = tasks, problems[0]
        is_plain = not (others or first.period.greeks or problem.reads_smile) and auto[0]
        if is_plain and (short := price_if_short(problem)):
            elapsed = round(1000 * (time.perf_counter() - first.started), 3)
            return [first.reply(short[0], {"error_estimate": short[1]}, {}, {"name": "convolution"}, [], elapsed)]
        prices = price_problems(problems, greeks=any(task.period.greeks for task in tasks), auto=auto)
    elapsed = round(1000 * (time.perf_counter() - tasks[0].started) / len(tasks), 3)
    return [_reply_or_hand_over(task, problems[index], prices, index, elapsed) for index, task in enumerate(tasks)]


def _reply_or_hand_over(
    task: SeriesTask, problem: Problem, prices: SeriesPrices, index: int, elapsed: float
) -> Outcome:
    """Return a task's reply from the series' prices, or another method's task if they are not accurate enough."""
    price, error, wanted = prices.price.item(index), prices.error.item(index), task.period.greeks
    if task.sign == 0:
        return task.reply(price, {}, _greeks_of(task, problem, prices, index)[0], {"name": "auto"}, [], elapsed)
    # Only a simulation priced these in the first release, and its clients read its error bars.
    has_error_bars, greek_error, warnings = (
        bool(one_process_obstacle(problem)),
        prices.greek_error.item(index) if wanted else 0,
        [],
    )
    tolerated = (
        _USELESS_GREEK_ERROR if task.period.asked.name != "auto" else _GREEK_ERROR_OF_A_SIMULATION * has_error_bars
    )
    if not (prices.converged[index] and greek_error <= max(tolerated, MOST_GREEK_ERROR)):
        return _hand_over(task)
    if greek_error > MOST_GREEK_ERROR:
        warnings.append(
            Message(
                "inaccurate_greek",
                "The Greeks may be off by {error:.1g} of their size at the money.",
                error=2 * greek_error,
            )
        )
    if error > prices.allowed[index]:
        warnings.append(
            Message(
                "inaccurate_price",
                "The series converges slowly for this trade, so the price may be off by {error:.1g}.",
                error=error,
            )
        )
    fields: Json = {"error_estimate": error}
    greeks, zeros = _greeks_of(task, problem, prices, index) if wanted else ({}, {})
    if wanted and has_error_bars:
        fields["greek_std_errors"] = zeros
    if has_error_bars:
        fields |= {"std_error": 0.0, "confidence_interval": [max(price - error, 0.0), price + error]}
    if problem.reads_smile:
        fields["smile"], of_the_smile = report_smile_reading(problem)
        warnings += of_the_smile
    method = {"name": "convolution" if prices.recurred[index] else "lognormal_sum"}
    if is_black_scholes(task.period):
        price, method = task.period.spec.price(problem, task.period.asked).price, {"name": "black_scholes"}
        del fields["error_estimate"]
    return task.reply(price, fields, greeks, method, warnings, elapsed)


def _greeks_of(task: SeriesTask, problem: Problem, prices: SeriesPrices, index: int) -> tuple[Json, Json]:
    """Return one trade's Greeks, and zeros in the same shape."""
    shape, buckets = by_underlying(problem, problem.used), prices.first[index] + np.arange(len(problem.used))
    greeks: Json = {}
    zeros: Json = {}
    for greek in task.period.greeks:
        figures = getattr(prices, greek)
        if greek in PER_UNDERLYING:
            greeks[greek], zeros[greek] = shape(figures[buckets].tolist()), shape([0.0] * len(buckets))
        else:
            greeks[greek], zeros[greek] = figures.item(index), 0.0
    return greeks, zeros


def _hand_over(task: SeriesTask) -> Task | InvalidRequestError:
    """Return the task of another method, or the error if the series was asked for by name."""
    period = task.own_period()
    if is_black_scholes(period):
        return DeterministicTask.of(period, task.quantity, task.started, None)
    if period.asked.name != "auto" and intrinsic_price(period.problem) is None:
        message = Message(
            "method_not_applicable",
            "lognormal_sum does not converge for this trade, whose variance is high or whose legs cancel; use auto",
        )
        return InvalidRequestError("method.name", message)
    asked = period.asked.with_settings(name="auto") if period.asked.name != "auto" else period.asked
    try:
        period = replace(period, spec=choose_method(period.problem, asked, many_at_once=False), asked=asked)
        return select_engine(period, task.sign, task.strike, task.quantity, time.perf_counter())
    except InvalidRequestError as error:
        return error
