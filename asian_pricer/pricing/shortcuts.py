"""Every shortcut, with the fields that it supports. A trade that uses any other field takes the plain path.

The plain path is the definition in context.py: change the quotes, resolve the trade again, and price it alone. So a
new field is priced rightly, if slowly, until it is listed here. tests/definition holds each shortcut to that path.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from asian_pricer.schema.fields_in_use import Uses

_are_on = ContextVar("shortcuts_are_on", default=True)


@dataclass
class Shortcut:
    """A quicker way to the definition's result."""

    supports: Uses

    def claims(self, uses: Uses) -> bool:
        """Return whether this shortcut may take a trade that uses these fields."""
        return uses <= self.supports and _are_on.get()


@contextmanager
def shortcuts_off() -> Iterator[None]:
    """Send every trade by the plain path, to check the shortcuts against it."""
    token = _are_on.set(False)
    try:
        yield
    finally:
        _are_on.reset(token)


def _uses(**by_model: str) -> Uses:
    """Write out uses, by the name of their model. `payoff=vanilla|digital` stands for both."""
    uses = set()
    for model, words in by_model.items():
        for word in words.split():
            field, equals, choices = word.partition("=")
            uses |= {f"{model}.{field}{equals}{choice}" for choice in choices.split("|")}
    return frozenset(uses)


def _of_any_source(words: str) -> Uses:
    """Write out fields that a spot has, whether it is the market's only one, an asset or a named underlying."""
    return _uses(Market=words, Asset=words, NamedUnderlying=words)


# What each shortcut's list is made of.
_DEAL = _uses(
    Option="type=call|put|swap strike spread gearing structure quantity lots unit per=day|total premium trade_date "
    "expiry margining=premium|futures fixings=Fixings",
    StructureLeg="type=call|put|swap strike ratio",
    Method="name=lognormal_sum",
)
_PAYMENT = _uses(Option="payment payment_lag")
_DAILY_AVERAGE = _uses(Option="period", Fixings="calendar holidays extra_days start end")
_EVEN_FIXINGS = _uses(Option="payoff=vanilla|average_strike", Fixings="count include_start weights")
_OTHER_FIXINGS = _uses(Fixings="at frequency=daily|weekly|monthly")
_ON_A_CONTRACT = _uses(Option="type=future contract", Fixings="last_days")
_RELATIVE = _uses(Option="payoff=relative initial_prices")
_ONE_FLAT_PRICE = _uses(
    Market="spot forward rate volatility dividend_yield valuation_date day_count=act/360|act/act model=BlackScholes"
)
_THIRTY_DAY_MONTHS = _uses(Market="day_count=30/360")
_DATED_HISTORY = _of_any_source("past_fixings=PastFixings") | _uses(PastFixings="prices=dict")
_UNDATED_HISTORY = _uses(PastFixings="average includes_today prices")
_RATE_CURVES = _uses(Market="rate=Curve", Curve="at values") | _of_any_source("dividend_yield=Curve")
_VOLATILITY_CURVES = _of_any_source("volatility=Curve")
_SEVERAL_PRICES = _uses(
    Option="underlying underlying=dict basket roll=after_expiry|on_expiry",
    Market="correlation correlations futures futures_decorrelation mean_reversion",
    Correlated="between value",
    Asset="spot volatility dividend_yield",
    NamedUnderlying="product spot volatility dividend_yield futures swaps current_month=whole|balance "
    "volatility_of=price forwards=Curve spot_lag mean_reversion calendar lot_size unit currency",
    Future="month expiry price volatility option_expiry",
    MonthlyAverage="month price volatility",
)
_AVERAGE_VOLATILITY = _uses(NamedUnderlying="volatility_of=average")
_SMILE = "strikes values"
_BY_DELTA = "deltas atm risk_reversals butterflies strangles"
_CONTRACT_SMILES = _uses(
    Future="volatility=SmileQuotes", MonthlyAverage="volatility=SmileQuotes", SmileQuotes=f"{_SMILE} {_BY_DELTA}"
)
_SPOT_SMILES_BY_STRIKE = _of_any_source("volatility=Smiles") | _uses(
    Smiles="smiles delta=spot premium_adjusted", DatedSmile=f"at {_SMILE} delta=forward|spot premium_adjusted"
)
_SPOT_SMILES_BY_DELTA = _uses(DatedSmile=_BY_DELTA)
_MORE_TERMS = _of_any_source("dividends") | _uses(
    Option="payoff=digital average=geometric|maximum|minimum exercise=american barrier=Barrier conversion=Conversion "
    "settlement=base",
    Fixings="continuous",
    Barrier="kind=up_and_out|up_and_in|down_and_out|down_and_in level on=average",
    Conversion="underlying fixed_rate",
    Dividend="at amount",
    PastFixings="barrier_hit",
)
_OTHER_MODELS = _uses(
    Market="model=Bachelier|Heston|Merton|Nig|Cev|LocalVolatility|Uncertain",
    Heston="v0 kappa theta vol_of_vol rho",
    Merton="intensity jump_mean jump_volatility volatility",
    Nig="alpha beta delta",
    Cev="beta volatility",
    LocalVolatility="times spots values slices",
    GivenSlice="at moneyness values",
    Uncertain="drift",
)

_ANY_SCHEDULE = _DEAL | _PAYMENT | _DAILY_AVERAGE | _EVEN_FIXINGS | _OTHER_FIXINGS | _THIRTY_DAY_MONTHS
_ANY_HISTORY = _DATED_HISTORY | _UNDATED_HISTORY
_FLAT_QUOTES = _ONE_FLAT_PRICE | _RATE_CURVES | _SEVERAL_PRICES
_SMILES = _CONTRACT_SMILES | _SPOT_SMILES_BY_STRIKE | _SPOT_SMILES_BY_DELTA
_PLAIN_TRADES = _ANY_SCHEDULE | _ON_A_CONTRACT | _ANY_HISTORY | _FLAT_QUOTES
_SUMS_OF_LOGNORMALS = _PLAIN_TRADES | _RELATIVE | _SMILES | _AVERAGE_VOLATILITY | _VOLATILITY_CURVES
_ALL_TERMS_AND_MODELS = _SUMS_OF_LOGNORMALS | _MORE_TERMS | _OTHER_MODELS

# A book's rows are priced in columns, by one call of the series: portfolio/legs.py.
BOOK_COLUMNS = Shortcut(_SUMS_OF_LOGNORMALS)
# Rows with their own flat quotes share a contract that is resolved at unit quotes: portfolio/row_quotes.py.
ROW_QUOTES = Shortcut(_ANY_SCHEDULE | _ANY_HISTORY | _ONE_FLAT_PRICE | _RATE_CURVES)
# Rows with their own expiry in years stretch that contract too.
ROW_EXPIRY = Shortcut(_DEAL | _EVEN_FIXINGS | _ONE_FLAT_PRICE)
# Rows with their own volatility for a named underlying share a contract in the same way.
ROW_VOLATILITY = Shortcut(_PLAIN_TRADES)
# Daily averages are ranges of the days of one long option: portfolio/windows.py.
WINDOWS = Shortcut(
    _DEAL
    | _PAYMENT
    | _DAILY_AVERAGE
    | _DATED_HISTORY
    | _FLAT_QUOTES
    | _SMILES
    | _AVERAGE_VOLATILITY
    | _VOLATILITY_CURVES
)
# A scenario moves the columns, for the linear-time price or the series: portfolio/risk/leg_revaluation.py.
LINEAR_TIME_PRICE = Shortcut(_PLAIN_TRADES | _SMILES | _AVERAGE_VOLATILITY)
# Greeks come from bumps of the resolved problem, and theta from ageing it: model/problem/bumps.py.
BUMPS = Shortcut(_ALL_TERMS_AND_MODELS)
THETA = Shortcut(_ALL_TERMS_AND_MODELS)
# Rows with their own markets share those of the P&L explain's steps: portfolio/risk/explain_markets.py. A spot's deltas
# give strikes that depend on each row's own numbers.
EXPLAIN_STEPS = Shortcut(_ALL_TERMS_AND_MODELS - _SPOT_SMILES_BY_DELTA)
