"""A trade in a market whose prices or volatilities have all moved. Past fixings stay, and so do quotes' strikes."""

from dataclasses import replace

import numpy as np

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import limits
from asian_pricer.pricing.series import select_engine
from asian_pricer.pricing.strips import StripTask, tasks_in
from asian_pricer.pricing.task import Task
from asian_pricer.problem import Problem
from asian_pricer.problem.adjusted import escrow, rewritten
from asian_pricer.problem.smile_reading import at_its_strike


def shifted_problem(problem: Problem, price: float, volatility: float, field: str, name: str | None = None) -> Problem:
    """Prices move in proportion, and volatilities by adding; only those of one underlying, if it is named."""
    return rewritten(problem, lambda written: _shifted_problem(written, price, volatility, field, name))


def _shifted_problem(problem: Problem, price: float, volatility: float, field: str, name: str | None) -> Problem:
    model = problem.model
    resting_on = problem.buckets if model.gaussian else range(len(problem.underlyings))
    moved = [index for index in resting_on if name is None or problem.underlyings[index].label[:1] == (name,)]
    if price <= -1 or abs(volatility) > (1e15 if model.normal else limits().max_volatility):
        raise InvalidRequestError(field, "give shifts as decimals, such as -0.1 for a fall of 10%")
    each = list(problem.underlyings)
    for index in moved:
        each[index] = replace(each[index], spot=each[index].spot * (1 + price))
    problem = replace(problem, underlyings=tuple(each))
    if any(each[at].dividends and each[at].spot <= escrow(problem, at, np.zeros(1))[0] for at in moved):
        raise InvalidRequestError(field, f"a shift of {price:g} takes a price below its dividends; give a smaller one")
    if volatility and model.has_vega and problem.payment >= 0:
        if volatility < 0 and not all(_can_fall(problem, index, -volatility) for index in moved):
            raise InvalidRequestError(
                field, f"a shift of {volatility:g} takes a variance below zero; give a smaller one"
            )
        for index in moved:
            problem = problem.model.volatility_shifted(problem, index, volatility)
    return at_its_strike(problem)


def _can_fall(problem: Problem, index: int, by: float) -> bool:
    if smiles := problem.underlyings[index].smiles:
        return min(min(smile.values) for smile in smiles) > by
    return problem.model.volatility_can_fall(problem.underlyings[index].volatility, by)


def shifted(
    task: Task, price: float, volatility: float, field: str, name: str | None = None, *, greeks: bool = True
) -> Task:
    months = []
    for month in tasks_in(task):
        contract = month.own_contract()
        problem = shifted_problem(contract.problem, price, volatility, field, name)
        shared = contract.shared.setdefault((price, volatility, name), {})
        contract = replace(contract, problem=problem, greeks=contract.greeks if greeks else [])
        contract.shared = shared
        months.append(select_engine(contract, month.sign, month.strike, month.quantity, month.started))
    return StripTask.of(months)
