"""A market with what was derived from its quotes written out as quotes, so that it stays put as prices and time move.

A smile that was given by delta keeps its strikes (sticky strike), and a contract keeps a volatility that it took from
its neighbours.
"""

from collections.abc import Callable, Iterable
from typing import Any

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.resolve.futures import FuturesCurve
from asian_pricer.resolve.price_sources import PriceSource
from asian_pricer.resolve.resolved_market import ResolvedMarket
from asian_pricer.resolve.smiles import PinnedDatedSmile, PinnedSmile
from asian_pricer.schema.market import Asset, Future, Market, MonthlyAverage, NamedUnderlying
from asian_pricer.schema.smile import Smiles
from asian_pricer.schema.validation import parse

Quoted = Market | Asset | NamedUnderlying  # whichever holds the quotes of one spot or curve
Contract = Future | MonthlyAverage


def change_sources(
    market: Market, sources: Iterable[PriceSource], change: Callable[[Quoted, PriceSource], Quoted]
) -> Market:
    """Return the market with the quotes of each of these sources changed, wherever the market holds them."""
    for source in sources:
        if isinstance(source.key, str):
            named = market.underlyings or {}
            changed = change(named[source.key], source)
            if changed is not named[source.key]:
                market = market.model_copy(update={"underlyings": named | {source.key: changed}})
        elif market.assets:
            assets: list[Quoted] = [*market.assets]
            assets[source.key] = change(assets[source.key], source)
            market = market.model_copy(update={"assets": assets})
        else:
            changed = change(market, source)
            assert isinstance(changed, Market)
            market = changed
    return market


def contracts_in(given: Quoted) -> tuple[str, list[Contract]]:
    """Return the field that holds a curve's contracts, and the contracts."""
    field = "swaps" if getattr(given, "swaps", None) else "futures"
    return field, getattr(given, field, None) or []


def pin_quotes(market: Market, sources: Iterable[PriceSource]) -> Market:
    """Return the market with the quotes of these sources pinned. It gives the same prices today."""
    return change_sources(market, sources, _pin_source)


def pin_json_quotes(market: Any) -> Any:
    """Pin every source of a market in JSON. Whatever is not valid stays as it is, and fails the trades that read it."""
    try:
        resolved = ResolvedMarket(parse(Market, market))
    except InvalidRequestError:
        return market
    pinned = pin_quotes(resolved.market, resolved.valid_sources())
    return market if pinned is resolved.market else pinned.model_dump(mode="json", exclude_none=True)


def _pin_source(given: Quoted, source: PriceSource) -> Quoted:
    """Return a spot or a curve with its smiles written by strike, and its borrowed volatilities written out."""
    if source.curve:
        field, contracts = contracts_in(given)
        pinned = [_pin_contract(contract, source.curve, index) for index, contract in enumerate(contracts)]
        is_changed = any(new is not old for new, old in zip(pinned, contracts, strict=True))
        return given.model_copy(update={field: pinned}) if is_changed else given
    if not (smiles := source.underlyings[0].smiles) or not isinstance(given.volatility, Smiles):
        return given
    quoted = given.volatility.smiles[-len(smiles) :]  # the first may have expired today
    by_strike = [
        PinnedDatedSmile.model_construct(at=quotes.at, strikes=list(smile.strikes), values=list(smile.values))
        for quotes, smile in zip(quoted, smiles, strict=True)
    ]
    return given.model_copy(update={"volatility": Smiles.model_construct(smiles=[*by_strike])})


def _pin_contract(contract: Contract, curve: FuturesCurve, index: int) -> Contract:
    """Return a contract with its smile written by strike, or its borrowed volatility written out."""
    underlying = (curve.as_quoted or curve.underlyings)[index]
    if underlying.smiles:
        (smile,) = underlying.smiles
        by_strike = PinnedSmile.model_construct(strikes=list(smile.strikes), values=list(smile.values))
        return contract.model_copy(update={"volatility": by_strike})
    if index in curve.interpolated:
        return contract.model_copy(update={"volatility": underlying.volatility.quotes[0]})
    return contract
