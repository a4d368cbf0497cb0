"""Checks that a market's fields describe one kind of underlying."""

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.resolve.calendars import Calendar
from asian_pricer.schema.market import Market, NamedUnderlying


def calendar_of(given: NamedUnderlying, field_path: str) -> Calendar | None:
    """Return the calendar that an underlying names, or None."""
    try:
        return Calendar.from_name(given.calendar, (), ()) if given.calendar else None
    except InvalidRequestError as error:
        raise InvalidRequestError(f"{field_path}.calendar", error.errors[0].message) from None


def check_named_kind(given: NamedUnderlying, field_path: str) -> None:
    of_a_spot = "spot", "volatility", "dividend_yield", "dividends", "forwards"
    if given.futures:
        _forbid(given, field_path, "futures", *of_a_spot, "swaps")
    elif given.swaps:
        _forbid(given, field_path, "swaps", *of_a_spot)
    elif given.forwards:
        _forbid(given, field_path, "forwards", "dividend_yield", "dividends")
    for name, needed in (("current_month", "swaps"), ("volatility_of", "swaps"), ("spot_lag", "forwards")):
        if getattr(given, name) and not getattr(given, needed):
            raise InvalidRequestError(
                f"{field_path}.{name}",
                Message("unused_field", "this goes only with {needed}; add them, or remove it", needed=needed),
            )


def check_kind(market: Market) -> None:
    one_spot = "spot", "forward", "volatility", "dividend_yield", "dividends"
    if market.forward is not None:
        _forbid(market, "market", "forward", "spot", "dividend_yield")
    if market.underlyings is not None:
        _forbid(market, "market", "underlyings", *one_spot, "past_fixings", "assets", "correlation", "futures")
        if market.mean_reversion is not None:
            raise InvalidRequestError(
                "market.mean_reversion",
                Message("unused_field", "each curve has its own; move this into the underlying"),
            )
        return
    if market.futures is None:
        check_no_reversion(market, "market")
    if market.futures is not None:
        _forbid(market, "market", "futures", *one_spot, "assets", "correlation")
    elif market.futures_decorrelation is not None:
        raise InvalidRequestError(
            "market.futures_decorrelation",
            Message("unused_field", "this needs {market.futures}; add them or remove it"),
        )
    elif market.assets is not None:
        _forbid(market, "market", "assets", *one_spot, "past_fixings")
    elif market.correlation is not None:
        raise InvalidRequestError(
            "market.correlation", Message("unused_field", "this needs {market.assets}; add them or remove it")
        )
    if market.correlations is not None:
        raise InvalidRequestError(
            "market.correlations", Message("unused_field", "this needs {market.underlyings}; add them or remove it")
        )


def check_no_reversion(given: Market | NamedUnderlying, field_path: str) -> None:
    if given.mean_reversion:
        raise InvalidRequestError(
            f"{field_path}.mean_reversion",
            Message("unused_field", "only futures have this; give futures, or remove it"),
        )


def _forbid(given: Market | NamedUnderlying, field_path: str, beside: str, *names: str) -> None:
    for name in names:
        if getattr(given, name) is not None:
            template = "{other_field} takes the place of this; remove one of them"
            message = Message("conflicting_fields", template, other_field=f"{field_path}.{beside}")
            raise InvalidRequestError(f"{field_path}.{name}", message)
