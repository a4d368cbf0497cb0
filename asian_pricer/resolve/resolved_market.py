"""A market, resolved once for all the trades that read it."""

from collections.abc import Iterator
from dataclasses import replace
from difflib import get_close_matches
from itertools import combinations
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.cached import cached
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.model.problem import Underlying
from asian_pricer.resolve.clock import Clock
from asian_pricer.resolve.correlation import check_possible, correlation_matrix
from asian_pricer.resolve.market_checks import check_kind
from asian_pricer.resolve.names import find_name
from asian_pricer.resolve.price_sources import PriceSource, SourceResolver
from asian_pricer.resolve.quote_checks import resolve_rate
from asian_pricer.schema.fields_in_use import Uses, fields_in_use
from asian_pricer.schema.market import Market
from asian_pricer.schema.option import Conversion, Option, is_linear
from asian_pricer.schema.validation import printable

Weights = tuple[tuple[str | int, float], ...]  # by name, or by place in `assets`


class BasketComponent(NamedTuple):
    """One spot or curve of what a trade averages. A spread has several."""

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
        self._resolver = SourceResolver(market, self.clock, self.rate, is_linear=linear, is_moved=is_moved)
        self._sources: dict[str | int, PriceSource] = {}
        self._baskets: dict[Weights, Basket] = {}
        self._uses: dict[str | int, Uses] = {}

    @cached
    def linear(self) -> "ResolvedMarket":
        """Return this market as swaps and futures read it."""
        return ResolvedMarket(self.market, linear=True)

    def basket(self, option: Option) -> Basket:
        """Return the spots and curves that a trade reads, with their weights and correlations."""
        weights = self._weights(option)
        if (basket := self._baskets.get(weights)) is None:
            basket = self._baskets[weights] = self._combine(weights)
        return basket

    def with_exchange_rate(self, option: Option, conversion: Conversion) -> tuple[PriceSource, Basket]:
        """Return a converted trade's exchange rate, and its basket.

        The rate comes after the other underlyings, with no share. A fixed rate is in their weights.
        """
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
            self._sources[key] = self._resolver.resolve(key)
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
        """Return the fields in use of one spot or curve, and of its model.

        A source's own model counts as the market's. A swap reads no volatility and no model.
        """
        market, model = self.market, self.market.model
        uses = fields_in_use(self._resolver.quotes_to_use(market), without=("underlyings", "assets", "model"))
        if isinstance(key, str):
            given = (market.underlyings or {})[key]
            uses |= fields_in_use(self._resolver.quotes_to_use(given), without=("model",))
            model = given.model or model
        elif market.assets:
            uses |= fields_in_use(self._resolver.quotes_to_use(market.assets[key]))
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
        """Return the weight of each underlying that a trade reads."""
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
        """List the market's first underlyings, for a message."""
        return ", ".join(map(printable, list(self.market.underlyings or ())[:20]))

    def _combine(self, weights: Weights) -> Basket:
        """Resolve the sources that have these weights, and the correlations between all their prices."""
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
        """Return the one correlation that the market gives between two underlyings."""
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
