"""How long a trade may take to resolve, as far as its request tells. What is not known to be cheap is unbounded."""

from enum import Enum, auto

from asian_pricer.model.dynamics.bachelier import Bachelier
from asian_pricer.model.dynamics.black_scholes import BlackScholes
from asian_pricer.schema.market import Asset, Curve, Market, NamedUnderlying
from asian_pricer.schema.option import Fixings
from asian_pricer.schema.periods import period_of
from asian_pricer.schema.request import PriceRequest

_FEW_FIXINGS, _FEW_PARTS = 1000, 48
_OF_A_FLAT_MARKET = {"spot", "forward", "rate", "volatility", "dividend_yield", "valuation_date", "day_count"}
_OF_A_FLAT_MARKET |= {"past_fixings", "model"}
_OF_A_PLAIN_MARKET = _OF_A_FLAT_MARKET | {"assets", "correlation", "futures", "futures_decorrelation"}
_OF_A_PLAIN_MARKET |= {"mean_reversion", "underlyings", "correlations"}
_OF_A_PLAIN_UNDERLYING = {"product", "spot", "volatility", "dividend_yield", "futures", "past_fixings", "model"}
_OF_A_PLAIN_UNDERLYING |= {"mean_reversion", "calendar", "lot_size", "unit", "currency"}


class Cost(Enum):
    SLIGHT = auto()  # less than a hand-over to a thread
    BOUNDED = auto()  # milliseconds, but for a calendar's first use
    UNBOUNDED = auto()  # so it runs where it can be stopped


def resolving_cost(request: PriceRequest) -> Cost:
    """Judge from a request's size whether it is quick to resolve."""
    option, market, fixings = request.option, request.market, request.option.fixings or Fixings.model_construct()
    sources: list[Market | Asset | NamedUnderlying] = [market, *(market.assets or ())]
    sources += (market.underlyings or {}).values()
    if (fixings.count or 0) > _FEW_FIXINGS or option.conversion or not all(map(_is_plain, sources)):
        return Cost.UNBOUNDED
    has_calendar = option.period or option.contract or fixings.calendar or fixings.frequency
    if market.model_fields_set <= _OF_A_FLAT_MARKET and not (has_calendar or option.structure):
        return Cost.SLIGHT
    months = len(period_of(option.period).months) if option.period else 1
    underlyings = len(option.underlying) if isinstance(option.underlying, dict) else len(market.assets or [None])
    return Cost.BOUNDED if months * underlyings * len(option.structure or [None]) <= _FEW_PARTS else Cost.UNBOUNDED


def _is_plain(source: Market | Asset | NamedUnderlying) -> bool:
    """Return whether it has nothing to solve for or to fit, such as a smile."""
    return (
        source.model_fields_set <= (_OF_A_PLAIN_MARKET if isinstance(source, Market) else _OF_A_PLAIN_UNDERLYING)
        and isinstance(getattr(source, "model", None), BlackScholes | Bachelier | None)
        and isinstance(source.volatility, float | int | Curve | None)
        and all(isinstance(future.volatility, float | int | None) for future in getattr(source, "futures", None) or ())
    )
