"""A market, resolved once for all the trades that read it."""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import combinations
from typing import Any, NamedTuple, TypeVar

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.cached import cached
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
from asian_pricer.resolve.correlation import check_possible, correlation_matrix
from asian_pricer.resolve.forwards import implied_yield
from asian_pricer.resolve.futures import FuturesCurve
from asian_pricer.resolve.market_checks import calendar_of, check_kind, check_named_kind, check_no_reversion
from asian_pricer.resolve.monthly_averages import monthly_average_curve
from asian_pricer.resolve.names import find_name
from asian_pricer.resolve.products import PRODUCTS, Product, product_named
from asian_pricer.resolve.quote_checks import check_price, resolve_rate, resolve_volatility
from asian_pricer.resolve.smiles import spot_smiles
from asian_pricer.schema.fields_in_use import Uses, fields_in_use
from asian_pricer.schema.market import Asset, FaultyContracts, FaultyUnderlying, Market, NamedUnderlying, PastFixings
from asian_pricer.schema.option import Conversion, Option, is_linear
from asian_pricer.schema.smile import Smiles
from asian_pricer.schema.validation import printable

Weights = tuple[tuple[str | int, float], ...]  # by name, or by place in `assets`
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


class BasketComponent(NamedTuple):
    source: PriceSource
    weight: float
    first: int  # the place of its first underlying among the trade's


class Basket(NamedTuple):
    """The underlyings that a trade reads."""

    components: list[BasketComponent]
    underlyings: tuple[Underlying, ...]
    correlation: Floats | None


class ResolvedMarket:
    """Each underlying is resolved when a trade first reads it, so its faults fail only those trades."""

    def __init__(self, market: Market, *, linear: bool = False, is_moved: bool = False) -> None:
        """A `linear` market serves swaps and futures. It needs no volatility or correlation, and allows any price.

        In a market that a scenario has moved, a contract that no trade reads may be left invalid.
        """
        check_kind(market)
        self.is_linear, self.is_moved = linear, is_moved
        self.market, self.clock = market, Clock(market.valuation_date, market.day_count)
        self.rate = resolve_rate(market.rate, "market.rate", self.clock)
        self._sources: dict[str | int, PriceSource] = {}
        self._baskets: dict[Weights, Basket] = {}
        self._uses: dict[str | int, Uses] = {}

    @cached
    def linear(self) -> "ResolvedMarket":
        return ResolvedMarket(self.market, linear=True)

    def basket(self, option: Option) -> Basket:
        weights = self._weights(option)
        if (basket := self._baskets.get(weights)) is None:
            basket = self._baskets[weights] = self._combine(weights)
        return basket

    def with_exchange_rate(self, option: Option, conversion: Conversion) -> tuple[PriceSource, Basket]:
        """The rate comes after the other underlyings, with no share. A fixed rate is in their weights."""
        field, weights = "option.conversion.underlying", self._weights(option)
        if self.market.underlyings is None:
            raise InvalidRequestError(
                field, Message("unused_field", "this needs {market.underlyings}; give the asset and the rate there")
            )
        try:
            name = self._find_name(conversion.underlying)
        except InvalidRequestError as error:
            raise InvalidRequestError(field, error.errors[0].message) from None
        if name in dict(weights) or self.source(name).curve or self.source(name).underlyings[0].dividends:
            raise InvalidRequestError(
                field,
                Message("not_supported", "name a spot with no cash dividends, other than the option's underlying"),
            )
        if not all(self.source(key).model.lognormal for key in (name, *dict(weights))):
            raise InvalidRequestError(
                "option.conversion",
                Message(
                    "method_not_applicable",
                    "no method prices conversion with another model than black_scholes; use that",
                ),
            )
        weights = (*((key, weight * (conversion.fixed_rate or 1.0)) for key, weight in weights), (name, 0.0))
        (*components, exchange), underlyings, correlation = self._baskets.get(weights) or self._baskets.setdefault(
            weights, self._combine(weights)
        )
        return exchange.source, Basket(components, underlyings, correlation)

    def source(self, key: str | int) -> PriceSource:
        """Return a source by its name, or by its index in `assets`."""
        if key not in self._sources:
            self._sources[key] = self._source(key)
            self._sources[key].key = key
        return self._sources[key]

    def sources_of(self, option: Option) -> list[PriceSource]:
        """Return the spots and curves that a trade reads, with its exchange rate."""
        sources = [component.source for component in self.basket(option).components if component.weight]
        if option.conversion:
            sources.append(self.with_exchange_rate(option, option.conversion)[0])
        return sources

    def uses_of(self, option: Option) -> Uses:
        """Return the fields that a trade uses: its own, and those of the parts of this market that it reads."""
        keys = [key for key, _ in self._weights(option)]
        if option.conversion:
            keys.append(self.with_exchange_rate(option, option.conversion)[0].key)
        for key in keys:
            if key not in self._uses:
                self._uses[key] = self._uses_of_source(key)
        return fields_in_use(option).union(*map(self._uses.__getitem__, keys))

    def _uses_of_source(self, key: str | int) -> Uses:
        """A source's own model counts as the market's. A swap reads no volatility and no model."""
        market, model = self.market, self.market.model
        uses = fields_in_use(self._quotes(market), without=("underlyings", "assets", "model"))
        if isinstance(key, str):
            given = (market.underlyings or {})[key]
            uses |= fields_in_use(self._quotes(given), without=("model",))
            model = given.model or model
        elif market.assets:
            uses |= fields_in_use(self._quotes(market.assets[key]))
        return uses if self.is_linear else uses | {f"Market.model={type(model).__name__}"} | fields_in_use(model)

    def for_trade(self, option: Option) -> "ResolvedMarket":
        """Return the market that prices a trade's options, or the linear one if it has none and is not converted."""
        return self.linear if is_linear(option) and not option.conversion else self

    def valid_sources(self) -> Iterator[PriceSource]:
        """Yield every spot and curve that resolves. Each of the others fails the trades that read it."""
        for key in self.market.underlyings or range(len(self.market.assets or [self.market])):
            try:
                yield self.source(key)
            except InvalidRequestError:
                continue

    def _weights(self, option: Option) -> Weights:
        market, named = self.market, option.underlying
        if market.underlyings is None:
            if named is not None:
                raise InvalidRequestError(
                    "option.underlying",
                    Message("unused_field", "this needs {market.underlyings}; add them or remove it"),
                )
            count = len(market.assets or [market])
            if market.futures and option.basket is not None:
                raise InvalidRequestError(
                    "option.basket",
                    Message("not_supported", "this needs {market.assets}, not futures; change one of them"),
                )
            if option.basket is None and count == 1:
                return ((0, 1.0),)
            if option.basket is None or len(option.basket) != count:
                message = Message(
                    "missing_field", "give one weight for each of the {count} entries of {market.assets}", count=count
                )
                raise InvalidRequestError("option.basket", message)
            return tuple(enumerate(option.basket))
        if option.basket is not None:
            raise InvalidRequestError(
                "option.basket",
                Message(
                    "unused_field", 'give weights by name in {option.underlying}, as {{"WTI": 1}}'
                ).with_file_wording("give weights by name in {option.underlying}"),
            )
        if named is None and len(market.underlyings) > 1:
            raise InvalidRequestError(
                "option.underlying",
                Message("missing_field", "this field is required; give one of {known}", known=self._names()),
            )
        if not isinstance(named, dict):
            return ((self._find_name(named or next(iter(market.underlyings))), 1.0),)
        weights = {self._find_name(name): weight for name, weight in named.items()}
        if len(weights) < len(named) or not all(weights.values()):
            raise InvalidRequestError(
                "option.underlying",
                Message("repeated_value", "name each underlying once, with a weight that is not zero"),
            )
        return tuple(weights.items())

    def _find_name(self, name: str) -> str:
        """Return a name as the market writes it, given in any letter case or as another name of its product."""
        names = self.market.underlyings or {}
        if found := find_name(name, names):
            return found
        hint = "".join(f"did you mean {printable(close)}? " for close in get_close_matches(name, names, 1, 0.8))
        raise InvalidRequestError(
            "option.underlying",
            Message(
                "unknown_underlying",
                "the market has no {name}; {hint}Use one of {known}, or add it",
                name=printable(name),
                hint=hint,
                known=self._names(),
            ),
        )

    def _names(self) -> str:
        return ", ".join(map(printable, list(self.market.underlyings or ())[:20]))

    def _combine(self, weights: Weights) -> Basket:
        components: list[BasketComponent] = []
        underlyings: tuple[Underlying, ...] = ()
        for key, weight in weights:
            source = self.source(key)
            components.append(BasketComponent(source, weight, len(underlyings)))
            underlyings += (
                source.underlyings if weight == 1 else tuple(replace(u, share=weight) for u in source.underlyings)
            )
        model = components[0].source.model
        if self.market.assets is None and len(components) == 1 and not components[0].source.curve:
            return Basket(components, underlyings, None)
        for source, *_ in components:
            if source.model != model:
                raise InvalidRequestError(
                    source.model_field,
                    Message("not_supported", "the legs of a spread need one model; give them the same"),
                )
            if not (model.gaussian or (model.describes_futures and source.curve and len(components) == 1)):
                kind = "a spread" if source.name and len(components) > 1 else "futures" if source.curve else "assets"
                fitted = ", or local_volatility with no table" if kind == "futures" else ""
                one = "one spot or curve" if model.describes_futures else "one spot"
                message = Message(
                    "method_not_applicable",
                    "{model} describes {one}; with {kind}, use black_scholes or bachelier{fitted}",
                    model=model.name,
                    one=one,
                    kind=kind,
                    fitted=fitted,
                )
                raise InvalidRequestError(source.model_field, message)
        if self.is_linear:
            return Basket(components, underlyings, np.eye(len(underlyings)))
        if not model.gaussian:  # one factor moves every contract
            return Basket(components, underlyings, np.ones((len(underlyings), len(underlyings))))
        if self.market.assets is not None:
            return Basket(components, underlyings, correlation_matrix(self.market.correlation, len(components)))
        return Basket(components, underlyings, self._correlation([component.source for component in components]))

    def _correlation(self, sources: list[PriceSource]) -> Floats:
        """Return the correlation of every spot and contract.

        Two futures lose some of their curves' for each year between their expiries.
        """
        between = np.eye(len(sources))
        for (row, one), (column, other) in combinations(enumerate(sources), 2):
            between[row, column] = between[column, row] = self._pair_correlation(one.name or "", other.name or "")
        if len(sources) > 2:
            check_possible(between, "market.correlations")
        owner = np.repeat(np.arange(len(sources)), [len(source.underlyings) for source in sources])
        years = np.concatenate([s.curve.rolls[s.curve.order.argsort()] if s.curve else [np.nan] for s in sources])
        apart = np.nan_to_num(np.abs(np.subtract.outer(years, years)))
        matrix: Floats = between[np.ix_(owner, owner)] * np.exp(-(self.market.futures_decorrelation or 0.0) * apart)
        return matrix

    def _pair_correlation(self, one: str, other: str) -> float:
        pair, names = {one, other}, self.market.underlyings or {}
        values = {
            given.value
            for given in self.market.correlations or ()
            if {find_name(name, names) for name in given.between} == pair
        }
        if len(values) != 1:
            code, fix = (
                ("repeated_value", "has more than one value; keep one")
                if values
                else ("missing_correlation", "is missing; add it")
            )
            template = "the correlation between {one} and {other} " + fix
            message = Message(code, template, one=printable(one), other=printable(other))
            raise InvalidRequestError("market.correlations", message)
        return values.pop()

    def _source(self, key: str | int) -> PriceSource:
        market = self.market
        if isinstance(key, str):
            return self._named_source(key, self._quotes((market.underlyings or {})[key]))
        market = self._quotes(market)
        model = self._model(market.model, "market.model")
        if market.assets:
            return self._spot(self._quotes(market.assets[key]), f"market.assets.{key}", model)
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

    def _quotes(self, given: _Quoted) -> _Quoted:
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

    def _model(self, given: Model, field: str) -> Model:
        if self.is_linear:
            return Bachelier()
        with naming_model_field(field):
            return given.simplify(self.clock.years)

    def _named_source(self, name: str, given: NamedUnderlying) -> PriceSource:
        field_path = f"market.underlyings.{printable(name)}"
        if isinstance(given, FaultyUnderlying):
            raise InvalidRequestError.of(
                FieldError(f"{field_path}.{e.field}".rstrip("."), e.message) for e in given.errors
            )
        model_field = f"{field_path}.model" if given.model else "market.model"
        model, product = (
            self._model(given.model or self.market.model, model_field),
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
        spot, volatility, dividend_yield = given.spot, given.volatility, given.dividend_yield
        forward = given.forward if isinstance(given, Market) else None
        if (spot := spot if forward is None else forward) is None:
            others = "futures" if label else "forward, assets, futures or underlyings"
            raise InvalidRequestError(
                f"{field_path}.spot",
                Message("missing_field", "this field is required, unless you give {others}", others=others),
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
    """A model's errors name market.model, but it may be an underlying's."""
    try:
        yield
    except InvalidRequestError as error:
        raise InvalidRequestError.of(
            FieldError(part.field.replace("market.model", field), part.message) for part in error.errors
        ) from None
