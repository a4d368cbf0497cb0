"""One trade under each way to treat its smile."""

from dataclasses import replace

from asian_pricer.model.dynamics import BlackScholes, Model
from asian_pricer.model.dynamics.local_volatility import LocalVolatility
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.smile_reading import read_smiles_at_forward
from asian_pricer.pricing import PricingContext, Task, tasks_in
from asian_pricer.pricing.series_task import select_engine
from asian_pricer.pricing.strips import with_parts
from asian_pricer.schema.market import Market
from asian_pricer.schema.request import Greeks, Trade

TREATMENTS = ("at_the_money", "at_the_strike", "local_volatility")


def depends_on_smile(problem: Problem) -> bool:
    return problem.reads_smile or (problem.model.fits_quotes and problem.payment >= 0)


def price_smile_treatments(trade: Trade, treatment: str, normal: bool, greeks: Greeks | None) -> Task:
    if treatment == "local_volatility":
        return PricingContext(_price_under(LocalVolatility(), trade.market)).task(trade.option, None, greeks)
    task = PricingContext(trade.market if normal else _price_under(BlackScholes(), trade.market)).task(
        trade.option, None, greeks
    )
    if treatment == "at_the_strike":
        return task
    forms = (
        (month, replace(form := month.own_period(), problem=read_smiles_at_forward(form.problem)))
        for month in tasks_in(task)
    )
    return with_parts(
        task, [select_engine(form, month.sign, month.strike, month.quantity, month.started) for month, form in forms]
    )


def _price_under(model: Model, market: Market) -> Market:
    named = {
        name: underlying.model_copy(update={"model": None}) for name, underlying in (market.underlyings or {}).items()
    }
    return market.model_copy(update={"model": model, "underlyings": named or None})
