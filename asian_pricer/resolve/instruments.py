"""Swaps, futures, listed options and structures, each month of which is resolved as one standard option."""

from collections.abc import Iterable
from datetime import date
from typing import Any

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.resolve.calendars import WEEKDAYS, Calendar
from asian_pricer.resolve.products import Product
from asian_pricer.resolve.resolved_market import BasketComponent, ResolvedMarket
from asian_pricer.schema.option import LINEAR_TYPES, Fixings, Option, is_linear, legs_of
from asian_pricer.schema.periods import Month, period_of

SIGNS = {"call": 1.0, "put": -1.0, "swap": 0.0, "future": 0.0}

_PLAIN = {"average": "arithmetic", "exercise": "european", "settlement": "quote", "barrier": None}


_EARLY_EXERCISE_LEFT_OUT = Message(
    "assumed_terms",
    "This contract settles on its month's average, so the option was priced as a European on that "
    "average. Early exercise can only add interest on its value.",
)


class StandardOption(Option):
    """A call or a put whose dates are written out. If it has a `contract`, it reads that one alone."""

    warning: Message | None = None  # of what it leaves out of the trade


def check_instrument(option: Option) -> None:
    if option.structure is None and option.type is None:
        raise InvalidRequestError("option.type", Message("missing_field", "this field is required; add it"))
    if option.structure:
        for name in ("type", "strike"):
            if getattr(option, name) is not None:
                raise InvalidRequestError(
                    f"option.{name}", Message("unused_field", "each leg of the structure has its own; remove this")
                )
        _require(option, "a structure", payoff=("average_price", "vanilla", "digital"))
        for index, leg in enumerate(option.structure):
            if leg.strike is None:
                raise InvalidRequestError(
                    f"option.structure.{index}.strike", Message("missing_field", "this field is required; add it")
                )
    if kind := next((leg.type for leg in legs_of(option) if leg.type in LINEAR_TYPES), None):
        _require(
            option,
            f"a {kind}",
            payoff=("average_price", "vanilla"),
            **{name: (plain,) for name, plain in _PLAIN.items()},
        )
    if option.type == "future":
        if option.contract is None:
            raise InvalidRequestError(
                "option.contract", Message("missing_field", "a future needs its month, such as 2027-08; add it")
            )
        _require(option, "a future", margining=(None, "futures"), expiry=(None,), payment=(None,), payment_lag=(None,))
    if option.contract:
        absent: dict[str, tuple[None]] = dict.fromkeys(("period", "fixings", "barrier", "conversion"), (None,))

        _require(option, "a trade on one contract", payoff=("vanilla",), average=("arithmetic",), **absent)


def require_one_option(option: Option, route: str) -> None:
    """Reject what an analysis of a single call or put has no meaning for."""
    check_instrument(option)
    if option.structure or is_linear(option):
        field = "option.structure" if option.structure else "option.type"
        raise InvalidRequestError(
            field, Message("method_not_applicable", "{route} needs a single call or put; give one", route=route)
        )


def _require(option: Option, instrument: str, **allowed: tuple[Any, ...]) -> None:
    for name, values in allowed.items():
        if getattr(option, name) not in values:
            raise InvalidRequestError(
                f"option.{name}",
                Message("not_supported", "{instrument} cannot have this; remove it", instrument=instrument),
            )


def standardise(option: Option, market: ResolvedMarket) -> Option:
    """Return the call or put that one month of a trade is resolved as."""
    last_days = option.fixings and option.fixings.last_days
    is_standard = option.type in ("call", "put") and not (option.contract or last_days or option.margining)
    if is_standard or isinstance(option, StandardOption):
        return option
    fields = dict(option) | {"structure": None, "type": option.type if option.type in ("call", "put") else "call"}
    if option.structure:
        fields["strike"] = 0.0
    if option.contract:
        fields |= _on_one_contract(option, market.basket(option).components)
    elif last_days:
        fields |= _on_last_days(option, market.basket(option).components, last_days)
    if fields["margining"] == "futures" and fields["exercise"] == "american":
        if fields["payoff"] != "vanilla":
            raise InvalidRequestError(
                "option.margining", Message("unused_field", "an American average is paid on exercise; remove this")
            )
        fields["exercise"] = "european"  # with no interest to earn, nothing is gained by exercising early
    return StandardOption.model_construct(**fields)


def listed_expiry(kind: str | None, product: Product, month: Month) -> date:
    """Return when a trade of this type on a listed contract expires: with the future, or with its options."""
    last_day = product.expiry(month)
    return last_day if kind in LINEAR_TYPES else product.option_expiry(last_day)


def listed_margining(kind: str | None, exercise: str | None, products: Iterable[Product | None]) -> str | None:
    """Return the margining of a trade on a contract that states none. ICE margins Brent options as it does futures."""
    on_brent = all(product and product.name == "BRENT" for product in products)
    return "futures" if kind == "future" or (on_brent and exercise == "american") else None


def _on_one_contract(option: Option, components: list[BasketComponent]) -> dict[str, Any]:
    """Return the fields that write a future or a listed option as a plain trade."""
    (month,) = period_of(option.contract or "").months
    dates = [_contract_dates(component, month, "option.contract") for component in components]
    last_day, option_expiry = (_earliest(column) for column in zip(*dates, strict=True))
    expiry = option.expiry
    if expiry is None:
        expiry = last_day if is_linear(option) else option_expiry
    elif not is_linear(option) and type(expiry) is type(last_day) and expiry > last_day:  # type: ignore[operator]
        raise InvalidRequestError(
            "option.expiry",
            Message("wrong_order", "the future expires on {last_day}; give that or an earlier time", last_day=last_day),
        )
    products = [component.source.product for component in components]
    margining = option.margining or listed_margining(option.type, option.exercise, products)
    fields = {"payoff": "vanilla", "expiry": expiry, "margining": margining}
    is_average = [bool(component.source.curve and component.source.curve.of_averages) for component in components]
    if not (any(is_average) and isinstance(expiry, date) and expiry >= month.day(1)):
        return fields
    if not all(is_average):
        message = Message(
            "not_supported",
            "one leg settles on its month's average and another does not; give period, or a trade for each leg",
        )
        raise InvalidRequestError("option.contract", message)
    return fields | _on_a_monthly_average(option, components, month, expiry, margining)


def _on_a_monthly_average(
    option: Option, components: list[BasketComponent], month: Month, expiry: date, margining: str | None
) -> dict[str, Any]:
    """Return the terms of a trade on a contract that settles on its month's average, if it expires in that month.

    The contract is then worth the fixings so far, plus the price at expiry for each day that is left.
    """
    calendars = {component.source.calendar or Calendar(WEEKDAYS) for component in components}
    fields: dict[str, Any] = {"contract": None, "payoff": "average_price", "exercise": "european"}
    if option.exercise == "american" and margining != "futures":
        fields["warning"] = _EARLY_EXERCISE_LEFT_OUT
    if expiry >= month.last_day:
        has_calendars = all(component.source.calendar for component in components)
        return fields | {"period": str(month), "fixings": None if has_calendars else Fixings(calendar=WEEKDAYS)}
    if len(calendars) > 1:
        message = Message(
            "not_supported", "the legs fix on different days; give the month's last day, or a day before the month"
        )
        raise InvalidRequestError("option.expiry", message)
    days = calendars.pop().fixing_days(month.day(1), month.last_day, "daily")
    read = [day for day in days if day <= expiry] or [expiry]
    weights = [1.0] * (len(read) - 1) + [len(days) - len(read) + 1.0]
    return fields | {"fixings": Fixings(at=[*read], weights=weights)}


def _on_last_days(option: Option, components: list[BasketComponent], count: int) -> dict[str, Any]:
    """Return the fields that write an average of a contract's last trading days as a plain trade."""
    field = "option.fixings.last_days"
    if option.period is None or dict(option.fixings or ()) != dict(Fixings(last_days=count)) or len(components) > 1:
        raise InvalidRequestError(
            field, Message("missing_field", "this needs a period, one underlying and no other field of fixings")
        )
    (month,), calendar = period_of(option.period).months, components[0].source.calendar
    last_day, _ = _contract_dates(components[0], month, field)
    if calendar is None or not isinstance(last_day, date):
        raise InvalidRequestError(
            field,
            Message(
                "missing_field", "the trading days are not known; give the underlying a calendar and dated expiries"
            ),
        )
    if not calendar.is_open(last_day):  # as the last day of a month may be
        last_day = calendar.after(last_day, -1)
    days = [*(calendar.after(last_day, -before) for before in range(count - 1, 0, -1)), last_day]
    return {"period": None, "contract": str(month), "fixings": Fixings(at=[*days]), "expiry": option.expiry or last_day}


def _contract_dates(component: BasketComponent, month: Month, field: str) -> tuple[float | date, float | date]:
    """Return a contract's last day and that of its options. One that has expired need not be in the market."""
    if (curve := component.source.curve) is None:
        raise InvalidRequestError(
            field, Message("unused_field", "this underlying has no futures; give it some, or remove this")
        )
    if (last_day := curve.last_day(month)) is None:
        raise InvalidRequestError(
            curve.field, Message("missing_contract", "{month} is missing; add that contract", month=month)
        )
    if (index := curve.index_of(month)) is not None:
        return last_day, curve.option_expiry(index)
    return last_day, listed_expiry("call", curve.product, month) if curve.product else last_day


def _earliest(times: tuple[Any, ...]) -> Any:
    """Return the earliest of some times, which must be all dates or all years."""
    if len({*map(type, times)}) > 1:
        raise InvalidRequestError(
            "option.contract",
            Message("not_supported", "the legs' expiries mix dates and years; give them all as dates"),
        )
    return min(times)
