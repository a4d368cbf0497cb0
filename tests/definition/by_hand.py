"""The definition, written again for the tests: change a market's quotes in JSON, and price one trade alone in it."""

from copy import deepcopy
from dataclasses import asdict
from datetime import date, timedelta

import asian_pricer
from asian_pricer.resolve import ResolvedMarket
from asian_pricer.resolve.calendars import Calendar
from asian_pricer.resolve.products import product_named
from asian_pricer.schema.periods import Month, period_of

ONE_DAY = timedelta(1)


def own_market(trade, market):
    """Return the market that a row of a book is priced in."""
    return {name: value for name, value in (market | trade.get("market", {})).items() if value is not None}


def price(trade, market, greeks=(), method=None):
    """Return a trade's reply in JSON, or its errors."""
    try:
        result = asian_pricer.price(trade["option"], market, method or trade.get("method"), greeks)
    except asian_pricer.InvalidRequestError as error:
        return {"error": [asdict(fault) for fault in error.errors]}
    return result.model_dump(mode="json", exclude_none=True)


def sources_in(market):
    """Return the object that holds the quotes of each spot or curve, by its name or its place."""
    return market.get("underlyings") or dict(enumerate(market.get("assets", [market])))


def contracts_in(source):
    return source.get("futures") or source.get("swaps") or []


def names_read(option):
    """Return the named underlyings of a trade, with its exchange rate."""
    names = [option["underlying"]] if isinstance(option.get("underlying"), str) else [*option.get("underlying", ())]
    return names + ([option["conversion"]["underlying"]] if "conversion" in option else [])


def for_trade(market, option):
    """Return a market with only the underlyings that a trade reads, which is quicker to copy and to validate."""
    names = names_read(option)
    if "underlyings" not in market or not names:
        return market
    pairs = [pair for pair in market["correlations"] if set(pair["between"]) <= set(names)]
    return market | {"underlyings": {name: market["underlyings"][name] for name in names}, "correlations": pairs}


def pinned(market):
    """Return a market with its smiles by strike and no volatility left out, at the figures that it has today."""
    market, as_quoted = deepcopy(market), deepcopy(market)
    for source in sources_in(as_quoted).values():
        source.pop("volatility_of", None)
    resolved = ResolvedMarket(asian_pricer.Market(**as_quoted))
    for key, source in sources_in(market).items():
        underlyings = resolved.source(key).underlyings
        for contract, underlying in zip(contracts_in(source), underlyings, strict=False):
            smiles = [*map(_by_strike, underlying.smiles)]
            contract["volatility"] = smiles[0] if smiles else underlying.volatility.quotes[0]
        if not contracts_in(source) and underlyings[0].smiles:
            pairs = zip(source["volatility"]["smiles"], underlyings[0].smiles, strict=True)
            source["volatility"] = {"smiles": [_by_strike(smile) | {"at": given["at"]} for given, smile in pairs]}
    return market


def _by_strike(smile):
    return {"strikes": [*smile.strikes], "values": [*smile.values]}


def shifted(quote, shift):
    """Add to a number, a curve, a smile or a spot's smiles."""
    if not isinstance(quote, dict):
        return quote + shift
    if "smiles" in quote:
        return quote | {"smiles": [shifted(smile, shift) for smile in quote["smiles"]]}
    return quote | {"values": [value + shift for value in quote["values"]]}


def _shifted_model(model, shift):
    if model["name"] == "heston":
        return model | {name: (model[name] ** 0.5 + shift) ** 2 for name in ("v0", "theta")}
    if "slices" in model:
        return model | {"slices": [shifted(given, shift) for given in model["slices"]]}
    if "values" in model:
        return model | {"values": [[value + shift for value in row] for row in model["values"]]}
    return model | {"volatility": model["volatility"] + shift} if "volatility" in model else model


def expiry_of(name, source, contract):
    (month,) = period_of(contract["month"]).months
    if "swaps" in source:
        return month.last_day
    return date.fromisoformat(contract["expiry"]) if "expiry" in contract else _product(name, source).expiry(month)


def _product(name, source):
    return product_named(source.get("product") or str(name))


def open_part(source, contract, today):
    """Return the price of a contract's open days, and their share of its quote."""
    (month,) = period_of(contract["month"]).months
    if source.get("current_month") != "whole" or month != Month(today.year, today.month):
        return contract["price"], 1.0
    days = Calendar.from_name(source["calendar"]).fixing_days(month.day(1), month.last_day, "daily")
    history = source["past_fixings"]["prices"]
    fixed = [history[str(day)] for day in days if day <= today and str(day) in history]
    if len(fixed) == len(days):
        return contract["price"], 0.0
    return (len(days) * contract["price"] - sum(fixed)) / (len(days) - len(fixed)), 1 - len(fixed) / len(days)


def moved(market, move_of):
    """Return a pinned market after a move.

    `move_of` takes a source's name or place and a contract's month, or None. It gives the price's move in proportion,
    the volatility's shift, and an amount to add to the price.
    """
    market, today = deepcopy(market), date.fromisoformat(market["valuation_date"])
    for key, source in sources_in(market).items():
        for contract in contracts_in(source):
            if expiry_of(key, source, contract) >= today:
                rise, shift, amount = move_of(key, contract["month"])
                level, share = open_part(source, contract, today)
                contract["price"] += share * (level * rise + amount)
                contract["volatility"] = shifted(contract["volatility"], shift)
        if contracts_in(source):
            continue
        rise, shift, amount = move_of(key, None)
        for name in source.keys() & {"spot", "forward"}:
            source[name] = source[name] * (1 + rise) + amount
        if "forwards" in source:
            source["forwards"]["values"] = [value * (1 + rise) + amount for value in source["forwards"]["values"]]
        if "volatility" in source:
            source["volatility"] = shifted(source["volatility"], shift)
        if "model" in source:
            source["model"] = _shifted_model(source["model"], shift)
    return market


def with_rates_shifted(market, rate=0.0, dividend_yield=0.0):
    market = deepcopy(market)
    market["rate"] = shifted(market["rate"], rate)
    for source in sources_in(market).values():
        if "spot" in source and "forwards" not in source:
            source["dividend_yield"] = shifted(source.get("dividend_yield", 0.0), dividend_yield)
    return market


def next_day(market, roll=None):
    """Return a pinned market a day later with its quotes held, today having fixed at today's prices."""
    market, today = deepcopy(market), date.fromisoformat(market["valuation_date"])
    for key, source in sources_in(market).items():
        history = source.get("past_fixings", {}).get("prices")
        if isinstance(history, dict) and str(today - timedelta(7)) < max(history):
            history.setdefault(str(today), _todays_price(key, source, today, roll))
    return market | {"valuation_date": str(today + ONE_DAY)}


def _todays_price(name, source, today, roll):
    if not contracts_in(source):
        return source.get("spot", source.get("forward"))
    product = None if "swaps" in source else _product(name, source)
    roll = roll or (product.roll if product else "after_expiry")
    until = today + ONE_DAY if roll == "on_expiry" else today
    front = next(contract for contract in contracts_in(source) if expiry_of(name, source, contract) >= until)
    return open_part(source, front, today)[0]


def nearer(option, market, years):
    """Return a trade and its market with every time that is given in years brought nearer."""
    option, market = deepcopy(option), deepcopy(market)
    fixings = option.get("fixings", {})
    if fixings.keys() & {"count", "continuous"}:
        fixings.setdefault("start", 0.0)
    dividends = [dividend for source in sources_in(market).values() for dividend in source.get("dividends", ())]
    for holder in (option, fixings, *dividends):
        for name in holder.keys() & {"expiry", "payment", "start", "end", "at"}:
            if isinstance(holder[name], float):
                holder[name] -= years
    return option, market


def with_quotes_of(market, earlier, fields):
    """Return a market with some fields of its sources and contracts as an earlier market had them."""
    market = deepcopy(market)
    pairs = [(market, earlier)]
    for key, source in sources_in(market).items():
        then = sources_in(earlier)[key]
        by_month = {contract["month"]: contract for contract in contracts_in(then)}
        pairs += [(source, then), *((now, by_month.get(now["month"], now)) for now in contracts_in(source))]
    for now, then in pairs:
        now |= {name: then[name] for name in fields if name in then}
    return market
