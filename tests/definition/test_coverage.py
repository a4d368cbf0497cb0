"""The desks use every field that a book can have, so that a new one cannot be left out of test_shortcuts.py."""

from typing import Literal, get_args, get_origin

import pytest
from pydantic import BaseModel

import asian_pricer
from asian_pricer.portfolio.risk.explain_markets import FIELDS_BY_STEP
from asian_pricer.pricing import shortcuts
from asian_pricer.schema.book_request import BookRequest
from asian_pricer.schema.fields_in_use import choices_in, fields_in_use
from asian_pricer.schema.market import Asset, Future, Market, MonthlyAverage, NamedUnderlying
from asian_pricer.schema.method import Method
from asian_pricer.schema.option import Option
from tests.definition.desks import covering_desks, desk_of


def models_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    elif get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from models_in(argument)


def schema_uses(*models):
    """Return every field of these models and of those inside them, and every choice that is not a field's default."""
    uses = set()
    for model in models:
        for name, field in model.model_fields.items():
            choices = {*choices_in(field.annotation)}
            if get_origin(field.annotation) is not list and choices:
                uses |= {f"{model.__name__}.{name}={choice}" for choice in choices - {field.default}}
            else:
                uses.add(f"{model.__name__}.{name}")
            uses |= schema_uses(*models_in(field.annotation))
    return uses


def with_fields(uses):
    return {*uses, *(use.partition("=")[0] for use in uses)}


def drawn_uses():
    return set().union(*covering_desks().values())


def test_every_field_of_an_option_and_a_market_is_drawn():
    assert sorted(schema_uses(Option, Market) - with_fields(drawn_uses())) == []


def test_every_field_of_a_book_is_drawn():
    uses, of_trades = set(), set()
    for desk in map(desk_of, range(12)):
        for book in (
            desk.book_with_moves(desk.days[0]),
            desk.book_since(*desk.days[:2]),
            desk.book_for_rows(desk.days[0]),
        ):
            uses |= fields_in_use(BookRequest(**book), without=("trades",)) | {"BookRequest.trades"}
            of_trades.update(*book["trades"])
    of_the_method = schema_uses(Method)  # the tests of each method hold its settings
    assert sorted(schema_uses(BookRequest) - of_the_method - with_fields(uses)) == []
    assert of_trades == {"id", "option", "market", "method", "greeks", "tags", "previous_market"}


@pytest.mark.parametrize("name", [name for name, value in vars(shortcuts).items() if type(value) is shortcuts.Shortcut])
def test_a_shortcut_lists_only_fields_that_are_drawn(name):
    listed = getattr(shortcuts, name).supports - {"Method.name=lognormal_sum"}
    assert sorted(listed - drawn_uses()) == []


def test_the_explain_names_the_step_of_every_field_of_a_market():
    in_other = {"correlation", "correlations", "futures_decorrelation", "mean_reversion", "model"}
    fields = {name for model in (Market, Asset, NamedUnderlying, Future, MonthlyAverage) for name in model.model_fields}
    assert fields == in_other.union(*FIELDS_BY_STEP.values())


def test_a_field_that_no_shortcut_lists_takes_the_plain_path(monkeypatch):
    """Here `gearing` stands for a new field. Its row leaves the columns, and its Greeks come from the definition."""
    for name in ("BOOK_COLUMNS", "BUMPS", "THETA"):
        shortcut = getattr(shortcuts, name)
        monkeypatch.setattr(shortcut, "supports", shortcut.supports - {"Option.gearing"})
    option = {"type": "call", "payoff": "vanilla", "strike": 110, "expiry": 1, "gearing": 1.1}
    market = {"spot": 100, "rate": 0.05, "volatility": 0.3}
    (geared,) = asian_pricer.price_book([{"option": option}], market, greeks="all").results
    same = asian_pricer.price(option | {"gearing": 1, "strike": 100}, market, greeks="all")
    expected = {greek: 1.1 * figure for greek, figure in same.greeks.items()}
    assert geared.greeks == pytest.approx(expected, rel=1e-3)
    assert geared.greeks != pytest.approx(expected, rel=1e-9)  # differences of values, and not the series' own slopes
