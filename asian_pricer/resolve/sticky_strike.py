"""A market whose smiles are given by strike, so that they stay there as prices and time move."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, TypeVar

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.resolve.market import PriceSource, ResolvedMarket
from asian_pricer.schema.market import Asset, Market, NamedUnderlying
from asian_pricer.schema.reply import Json
from asian_pricer.schema.smile import DatedSmile, SmileQuotes, Smiles
from asian_pricer.schema.validation import parse
from asian_pricer.smile.quotes import Smile

_Quoted = TypeVar("_Quoted", Market, Asset, NamedUnderlying)


def to_sticky_strike(market: Market, sources: Iterable[PriceSource]) -> Market:
    """Quote the smiles of these underlyings by strike, so that they stay put as prices move."""
    for source in (source for source in sources if any(underlying.smiles for underlying in source.underlyings)):
        if source.name and (named := market.underlyings):
            changed = named | {source.name: _with_strike_quotes(named[source.name], source)}
            market = market.model_copy(update={"underlyings": changed})
        elif market.assets:
            indices = (f"market.assets.{index}" for index in range(len(market.assets)))
            pairs = zip(market.assets, indices, strict=True)
            assets = [_with_strike_quotes(entry, source) if index == source.field else entry for entry, index in pairs]
            market = market.model_copy(update={"assets": assets})
        else:
            market = _with_strike_quotes(market, source)
    return market


def json_to_sticky_strike(market: Any) -> Any:
    """Whatever is not valid stays as it is, to be rejected where it is read."""
    with suppress(InvalidRequestError):
        if _has_deltas(market):
            resolved, sources = ResolvedMarket(parsed := parse(Market, market)), []
            for key in parsed.underlyings or range(len(parsed.assets or [parsed])):
                with suppress(InvalidRequestError):
                    sources.append(resolved.source(key))
            return to_sticky_strike(parsed, sources).model_dump(mode="json", exclude_none=True)
    return market


def _has_deltas(data: Any) -> bool:
    if isinstance(data, dict):
        return "deltas" in data or any(_has_deltas(value) for name, value in data.items() if name != "past_fixings")
    return any(map(_has_deltas, data)) if isinstance(data, list) else isinstance(data, Market | NamedUnderlying)


def _with_strike_quotes(given: _Quoted, source: PriceSource) -> _Quoted:
    if isinstance(given, NamedUnderlying) and given.swaps:
        swaps = [
            swap.model_copy(update={"volatility": SmileQuotes(**_quotes(underlying.smiles[0]))})
            if underlying.smiles and given.volatility_of != "average"  # those smiles hold other values than the quotes
            else swap
            for swap, underlying in zip(given.swaps, source.underlyings, strict=True)
        ]
        return given.model_copy(update={"swaps": swaps})
    if not isinstance(given, Asset) and given.futures:
        futures = [
            future.model_copy(update={"volatility": SmileQuotes(**_quotes(underlying.smiles[0]))})
            if underlying.smiles
            else future
            for future, underlying in zip(given.futures, source.underlyings, strict=True)
        ]
        return given.model_copy(update={"futures": futures})
    resolved, quoted = (
        source.underlyings[0].smiles,
        given.volatility.smiles if isinstance(given.volatility, Smiles) else [],
    )
    pairs = zip(quoted[-len(resolved) :], resolved, strict=True)  # the first may have expired today
    smiles = Smiles(smiles=[DatedSmile(at=given_smile.at, **_quotes(smile)) for given_smile, smile in pairs])
    return given.model_copy(update={"volatility": smiles})


def _quotes(smile: Smile) -> Json:
    return {"strikes": list(smile.strikes), "values": list(smile.values)}
