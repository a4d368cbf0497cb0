"""Resolves one spot or one curve of a market: its prices, volatilities, model and conventions."""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from asian_pricer.core.curve import ZERO, TermStructure
from asian_pricer.core.errors import FieldError, InvalidRequestError
from asian_pricer.core.limits import check_size, limits
from asian_pricer.core.messages import Message
from asian_pricer.model.dynamics import BlackScholes, Model
from asian_pricer.model.dynamics.bachelier import Bachelier
from asian_pricer.model.problem import Underlying
from asian_pricer.model.smile.arbitrage import arbitrage_warnings
from asian_pricer.model.smile.quotes import curve_at
from asian_pricer.resolve.calendars import Calendar
from asian_pricer.resolve.clock import Clock
from asian_pricer.resolve.forwards import implied_yield
from asian_pricer.resolve.futures import FuturesCurve
from asian_pricer.resolve.market_checks import calendar_of, check_named_kind, check_no_reversion
from asian_pricer.resolve.monthly_averages import monthly_average_curve
from asian_pricer.resolve.products import PRODUCTS, Product, product_named
from asian_pricer.resolve.quote_checks import check_price, resolve_rate, resolve_volatility
from asian_pricer.resolve.smiles import spot_smiles
from asian_pricer.schema.market import Asset, FaultyContracts, FaultyUnderlying, Market, NamedUnderlying, PastFixings
from asian_pricer.schema.smile import Smiles
from asian_pricer.schema.validation import printable

_Quoted = TypeVar("_Quoted", Market, Asset, NamedUnderlying)
_NO_SMILE = Message("no_effect", "With no table and no smile, local_volatility is black_scholes.")


@dataclass(slots=True)
class PriceSource:
    """One spot, or one curve of futures."""

    field: str
    underlyings: tuple[Underlying, ...]
    past: PastFixings | None
    model: Model
    model_field: str = "market.model"
    curve: FuturesCurve | None = None
    name: str | None = None
    product: Product | None = None
    smile_warnings: dict[int, list[Message]] = dataclasses.field(default_factory=dict)  # of each underlying's smiles
    calendar: Calendar | None = None
    lot_size: float | None = None
    unit: str | None = None
    key: str | int = 0  # its name, or its place in `assets`
    last_forward: float = math.inf  # the latest time at which a fixing has a forward


@dataclass(frozen=True)
class SourceResolver:
    """Resolves the sources of one market. ResolvedMarket explains the two flags."""

    market: Market
    clock: Clock
    rate: TermStructure
    is_linear: bool
    is_moved: bool

    def resolve(self, key: str | int) -> PriceSource:
        """Resolve the underlying of this name, or the asset at this place. Any other market has one, at place 0."""
        market = self.market
        if isinstance(key, str):
            return self._named_source(key, self.quotes_to_use((market.underlyings or {})[key]))
        market = self.quotes_to_use(market)
        model = self._model_to_use(market.model, "market.model")
        if market.assets:
            return self._spot(self.quotes_to_use(market.assets[key]), f"market.assets.{key}", model)
        if market.futures:
            curve = FuturesCurve.of(market, "market", None, None, model, self.clock, strict=not self.is_moved)
            return PriceSource(
                "market",
                curve.underlyings,
                market.past_fixings,
                model,
                curve=curve,
                smile_warnings=curve.smile_warnings,
            )
        return self._spot(market, "market", model)

    def quotes_to_use(self, given: _Quoted) -> _Quoted:
        """Return the quotes, with a volatility of zero in a linear market."""
        if not self.is_linear:
            return given
        for name in ("futures", "swaps"):
            if contracts := getattr(given, name, None):
                changes: dict[str, Any] = {name: [quote.model_copy(update={"volatility": 0.0}) for quote in contracts]}
                if isinstance(given, FaultyContracts):
                    changes["errors"] = {
                        index: fault for index, fault in given.errors.items() if ".volatility" not in fault.field
                    }
                return given.model_copy(update=changes)
        return given.model_copy(update={"volatility": 0.0})

    def _model_to_use(self, given: Model, field: str) -> Model:
        """Return the simplest model that gives the same prices. A swap needs only one that allows any price."""
        if self.is_linear:
            return Bachelier()
        with naming_model_field(field):
            return given.simplify(self.clock.years)

    def _named_source(self, name: str, given: NamedUnderlying) -> PriceSource:
        """Resolve one of `underlyings`. Its listed product gives whichever conventions it leaves out."""
        field_path = f"market.underlyings.{printable(name)}"
        if isinstance(given, FaultyUnderlying):
            raise InvalidRequestError.of(
                FieldError(f"{field_path}.{e.field}".rstrip("."), e.message) for e in given.errors
            )
        model_field = f"{field_path}.model" if given.model else "market.model"
        model, product = (
            self._model_to_use(given.model or self.market.model, model_field),
            product_named(given.product or name),
        )
        if given.product and not product:
            known = ", ".join(listed_product.name for listed_product in PRODUCTS)
            raise InvalidRequestError(
                f"{field_path}.product",
                Message("unknown_name", "use one of {known}, or remove this and give expiries", known=known),
            )
        calendar = calendar_of(given, field_path) or (product.calendar if product else None)
        check_named_kind(given, field_path)
        if given.futures or given.swaps:
            curve = (
                monthly_average_curve(given, field_path, name, calendar, model, self.clock)
                if given.swaps
                else FuturesCurve.of(given, field_path, name, product, model, self.clock)
            )
            source = PriceSource(
                field_path,
                curve.underlyings,
                given.past_fixings,
                model,
                curve=curve,
                smile_warnings=curve.smile_warnings,
            )
        else:
            check_no_reversion(given, field_path)
            source = self._spot_with_forwards(given, field_path, model, name, calendar)
        source.calendar = calendar
        source.lot_size = given.lot_size or (product.lot if product else None)
        source.unit = given.unit or (product.unit if product else None)
        source.name, source.product, source.model_field = name, product, model_field
        return source

    def _spot_with_forwards(
        self, given: NamedUnderlying, field_path: str, model: Model, name: str, calendar: Calendar | None
    ) -> PriceSource:
        """Resolve a named spot. Its forwards, if it has any, imply its yield."""
        if given.forwards is None or given.spot is None:
            return self._spot(given, field_path, model, (name,))
        carry, drifts, last = implied_yield(
            given.forwards, given.spot, given.spot_lag or 0, calendar, self.rate, self.clock, f"{field_path}.forwards"
        )
        source = self._spot(given, field_path, model, (name,), carry)
        underlying = replace(source.underlyings[0], holds_forwards=True, forward_drifts=drifts)
        return replace(source, underlyings=(underlying,), last_forward=last)

    def _spot(
        self,
        given: Market | Asset | NamedUnderlying,
        field_path: str,
        model: Model,
        label: tuple[str, ...] = (),
        carry: TermStructure | None = None,
    ) -> PriceSource:
        """Resolve one price with its volatility and its dividends. `carry` takes the place of its yield."""
        spot, volatility, dividend_yield = given.spot, given.volatility, given.dividend_yield
        forward = given.forward if isinstance(given, Market) else None
        if (spot := spot if forward is None else forward) is None:
            others = "futures" if label else "forward, assets, futures or underlyings"
            raise InvalidRequestError(
                f"{field_path}.spot",
                Message(
                    "missing_field", "this field is required, unless you give {others}", others=others
                ).with_file_wording("the row has no price; give it a spot or a forward, or add a table of prices"),
            )
        check_price(spot, f"{field_path}.spot" if forward is None else "market.forward", model)
        model_volatility = model.own_volatility()
        if (volatility is None) == (model.takes_volatility and model_volatility is None):
            message = (
                Message("missing_field", "this field is required; add it")
                if volatility is None
                else Message("unused_field", "{model} has its own; remove this", model=model.name)
            )
            raise InvalidRequestError(f"{field_path}.volatility", message)
        if model_volatility is not None:
            check_size(model_volatility, limits().max_volatility, f"{field_path}.model.volatility")
            volatility = model_volatility
        field = f"{field_path}.volatility"
        dividends = resolve_rate(dividend_yield, f"{field_path}.dividend_yield", self.clock) if dividend_yield else ZERO
        own_yield = (carry or dividends) if forward is None else None
        cash = tuple(
            (self.clock.years(dividend.at, f"{field_path}.dividends.{index}.at"), dividend.amount)
            for index, dividend in enumerate(given.dividends or ())
        )
        if not isinstance(volatility, Smiles):
            curve = resolve_volatility(volatility, field, self.clock, normal=model.normal) if volatility else ZERO
            model, warnings = (BlackScholes(), {0: [_NO_SMILE]}) if model.fits_quotes else (model, {})
            underlying = Underlying(spot, curve, own_yield, label=label, dividends=cash)
            return PriceSource(field_path, (underlying,), given.past_fixings, model, smile_warnings=warnings)
        if not model.takes_smile:
            message = Message(
                "method_not_applicable",
                "{model} takes a number or a curve; give one, or fit the model by /v1/calibrate",
                model=model.name,
            )
            raise InvalidRequestError(field, message)
        smiles, forwards = spot_smiles(
            volatility, field, self.clock, spot, (self.rate, own_yield or self.rate), normal=model.normal
        )
        if label or "assets" in field_path:
            smiles = tuple(
                replace(smile, name=f"{printable(label[0]) if label else field_path} {smile.name}") for smile in smiles
            )
        underlying = Underlying(
            spot, curve_at(smiles, forwards, ZERO), own_yield, label=label, smiles=smiles, dividends=cash
        )
        warnings = {0: arbitrage_warnings(smiles, forwards, normal=model.normal)}
        return PriceSource(field_path, (underlying,), given.past_fixings, model, smile_warnings=warnings)


@contextmanager
def naming_model_field(field: str) -> Iterator[None]:
    """Make a model's errors name this field. They name market.model, but the model may be an underlying's."""
    try:
        yield
    except InvalidRequestError as error:
        raise InvalidRequestError.of(
            FieldError(part.field.replace("market.model", field), part.message) for part in error.errors
        ) from None
