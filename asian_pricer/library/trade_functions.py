"""One trade's price, and its analyses."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from asian_pricer.analysis import calibrate as calibrating
from asian_pricer.analysis import compare as comparing
from asian_pricer.analysis import implied, paths
from asian_pricer.analysis import scenarios as varying
from asian_pricer.analysis import solve_strike as solving
from asian_pricer.analysis import trade_bounds as bounding
from asian_pricer.analysis.understood_schedule import Understood, understood_schedule
from asian_pricer.core.budget import Budget
from asian_pricer.pricing import build_task
from asian_pricer.schema.market import Market
from asian_pricer.schema.method import Method
from asian_pricer.schema.option import Option
from asian_pricer.schema.reply import Result
from asian_pricer.schema.request import PriceRequest, Trade
from asian_pricer.schema.validation import parse

AnyOption = Option | Mapping[str, Any]
AnyMarket = Market | Mapping[str, Any]
AnyMethod = Method | Mapping[str, Any] | None
AnyGreeks = Iterable[str] | str
_Request = TypeVar("_Request", bound=Trade)


def as_list(values: Any) -> Any:
    """Return the items of any collection as a list. A text or a single value is left for validation to judge."""
    if values is None:
        return []
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str | Mapping) else values


def _build_request(model: type[_Request], option: AnyOption, market: AnyMarket, **more: Any) -> _Request:
    return parse(
        model, {"option": option, "market": market} | {name: value for name, value in more.items() if value is not None}
    )


def price(option: AnyOption, market: AnyMarket, method: AnyMethod = None, greeks: AnyGreeks = ()) -> Result:
    """Price one trade, as POST /v1/price does, but with no limit on the time that it takes.

    Args:
        option: The contract, as a dict or an Option. Times are in years from today, or are dates.
        market: Today's prices, as a dict or a Market. Rates and volatilities are annual decimals, such as 0.05.
        method: How to price it, such as {"name": "monte_carlo"}. By default, the fastest way to the true price.
        greeks: A list of names such as ["delta"], or "all". Vega and rho are per 1.00, and theta is per year.

    Returns:
        The price per unit, the position's value, the Greeks, the error and any warnings.

    Raises:
        InvalidRequestError: Some input is not valid. Its `errors` name each field and the fix.

    Example:
        >>> import asian_pricer
        >>> option = {"type": "call", "strike": 100, "expiry": 1, "fixings": {"count": 12}}
        >>> market = {"spot": 100, "rate": 0.05, "volatility": 0.3}
        >>> result = asian_pricer.price(option, market, greeks=["delta"])
        >>> round(result.price, 6), round(result.greeks["delta"], 3)
        (8.47429, 0.576)
    """
    return build_task(_build_request(PriceRequest, option, market, method=method, greeks=as_list(greeks))).run(Budget())


def compare(
    option: AnyOption, market: AnyMarket, methods: Iterable[AnyMethod | str] | None = None, greeks: AnyGreeks = ()
) -> comparing.Comparison:
    """Price one trade by several methods, and set each beside the true price.

    Args:
        option: The contract, as a dict or an Option. Times are in years from today, or are dates.
        market: Today's prices, as a dict or a Market. Rates and volatilities are annual decimals, such as 0.05.
        methods: Names of methods, or dicts of their settings. By default, every method that applies.
        greeks: A list of names such as ["delta"], or "all". Vega and rho are per 1.00, and theta is per year.

    Returns:
        The true price, each method's result with its distance from that, and the methods that were skipped.

    Raises:
        InvalidRequestError: Some input is not valid. Its `errors` name each field and the fix.

    Example:
        >>> import asian_pricer
        >>> option = {"type": "call", "strike": 100, "expiry": 1, "fixings": {"count": 12}}
        >>> market = {"spot": 100, "rate": 0.05, "volatility": 0.3}
        >>> comparison = asian_pricer.compare(option, market, ["turnbull_wakeman"])
        >>> round(comparison.results[0].distance, 2)
        0.04
    """
    named = None if methods is None else as_list([methods] if isinstance(methods, str) else methods)
    request = _build_request(comparing.CompareRequest, option, market, methods=named, greeks=as_list(greeks))
    return comparing.compare(request, Budget())


def bounds(option: AnyOption, market: AnyMarket, moments: int | None = None) -> bounding.Bounds:
    """Return no-arbitrage bounds on the price of an option on an arithmetic average.

    Args:
        option: The contract, as a dict or an Option. Times are in years from today, or are dates.
        market: Today's prices, as a dict or a Market. Rates and volatilities are annual decimals, such as 0.05.
        moments: An even number up to 20, to add the bounds that follow from so many moments of the average.

    Returns:
        The tightest lower and upper bound per unit, and every bound by name.

    Raises:
        InvalidRequestError: Some input is not valid, or the bounds do not hold for this kind of trade.

    Example:
        >>> import asian_pricer
        >>> option = {"type": "call", "strike": 100, "expiry": 1, "fixings": {"count": 12}}
        >>> market = {"spot": 100, "rate": 0.05, "volatility": 0.3}
        >>> limits = asian_pricer.bounds(option, market)
        >>> limits.lower < asian_pricer.price(option, market).price < limits.upper
        True
    """
    return bounding.find_bounds(_build_request(bounding.BoundsRequest, option, market, moments=moments), Budget())


def implied_volatility(
    option: AnyOption, market: AnyMarket, price: float, method: AnyMethod = None, greeks: AnyGreeks = ()
) -> implied.Implied:
    """Return the volatility at which the option has the given price. If there are two, it is the lower.

    Args:
        option: The contract, as a dict or an Option. Times are in years from today, or are dates.
        market: Today's prices, as a dict or a Market. It has no volatility.
        price: The option's price per unit, in the currency of its strike.
        method: How to price it, such as {"name": "monte_carlo"}. By default, the fastest way to the true price.
        greeks: A list of names such as ["delta"], or "all". Vega and rho are per 1.00, and theta is per year.

    Returns:
        The `volatility` as an annual decimal, and the result of pricing at it.

    Raises:
        InvalidRequestError: Some input is not valid, or no volatility gives this price.

    Example:
        >>> import asian_pricer
        >>> option = {"type": "call", "strike": 100, "expiry": 1, "fixings": {"count": 12}}
        >>> market = {"spot": 100, "rate": 0.05}
        >>> round(asian_pricer.implied_volatility(option, market, price=8.47429).volatility, 4)
        0.3
    """
    request = _build_request(implied.ImpliedRequest, option, market, price=price, method=method, greeks=as_list(greeks))
    return implied.implied_volatility(request, Budget())


def solve_strike(
    option: AnyOption, market: AnyMarket, price: float = 0.0, method: AnyMethod = None, greeks: AnyGreeks = ()
) -> solving.SolvedStrike:
    """Return the strike at which a trade has the given price, such as the ceiling of a zero-cost collar.

    Args:
        option: The contract, with exactly one strike left out.
        market: Today's prices, as a dict or a Market. Rates and volatilities are annual decimals, such as 0.05.
        price: The target price per unit, in the currency of the strikes.
        method: How to price it. By default, the fastest way to the true price.
        greeks: The Greeks of the trade at that strike, as a list of names or "all".

    Returns:
        The `strike`, and the `result` of pricing the trade at it.

    Raises:
        InvalidRequestError: Some input is not valid, or no strike gives this price.

    Example:
        >>> import asian_pricer
        >>> swap = {"type": "swap", "expiry": 1, "fixings": {"count": 12}}
        >>> round(asian_pricer.solve_strike(swap, {"forward": 70, "rate": 0.05}).strike, 6)
        70.0
    """
    request = _build_request(solving.StrikeRequest, option, market, price=price, method=method, greeks=as_list(greeks))
    return solving.solve_strike(request, Budget())


def scenarios(
    option: AnyOption,
    market: AnyMarket,
    vary: Mapping[str, Iterable[Any]],
    method: AnyMethod = None,
    greeks: AnyGreeks = (),
) -> varying.Scenarios:
    """Price one trade at every point of a grid of inputs.

    Args:
        option: The contract, as a dict or an Option. Times are in years from today, or are dates.
        market: Today's prices, as a dict or a Market. Rates and volatilities are annual decimals, such as 0.05.
        vary: The values of each input, such as {"spot": [90, 100]}. `price_shift` moves every price in proportion.
        method: How to price it, such as {"name": "monte_carlo"}. By default, the fastest way to the true price.
        greeks: A list of names such as ["delta"], or "all". Vega and rho are per 1.00, and theta is per year.

    Returns:
        The `prices` per unit, nested in the order of `vary`, and each point's full result.

    Raises:
        InvalidRequestError: Some input is not valid, or the grid has too many points.

    Example:
        >>> import asian_pricer
        >>> option = {"type": "call", "strike": 100, "expiry": 1, "fixings": {"count": 12}}
        >>> market = {"spot": 100, "rate": 0.05, "volatility": 0.3}
        >>> grid = asian_pricer.scenarios(option, market, {"volatility": [0.2, 0.3]})
        >>> [round(price, 4) for price in grid.prices]
        [6.156, 8.4743]
    """
    axes = {name: as_list(values) for name, values in vary.items()} if isinstance(vary, Mapping) else vary
    request = _build_request(varying.ScenarioRequest, option, market, vary=axes, method=method, greeks=as_list(greeks))
    return varying.scenarios(request, Budget())


def calibrate(market: Mapping[str, Any], underlying: str | None = None) -> calibrating.Calibration:
    """Fit the model that the market names to its volatility smiles.

    Args:
        market: A market with smiles, whose `model` has only a name, such as {"name": "heston"}.
        underlying: The name of the underlying to fit, if the market has several.

    Returns:
        The fitted `model`, and the `fit`, whose errors are in volatility as an annual decimal.

    Raises:
        InvalidRequestError: Some input is not valid, or the market has no smile.

    Example:
        >>> import asian_pricer
        >>> smile = {"at": 1, "strikes": [80, 100, 120], "values": [0.335, 0.3, 0.273]}
        >>> market = {"spot": 100, "rate": 0.05, "volatility": {"smiles": [smile]}, "model": {"name": "cev"}}
        >>> asian_pricer.calibrate(market).fit.rms < 0.001
        True
    """
    return calibrating.calibrate(
        parse(calibrating.CalibrationRequest, {"market": market, "underlying": underlying}), Budget()
    )


def schedule(option: AnyOption, market: AnyMarket) -> Understood:
    """List the option's fixings, to check how its dates were understood.

    Args:
        option: The contract, as a dict or an Option. Times are in years from today, or are dates.
        market: Today's prices, as a dict or a Market. Rates and volatilities are annual decimals, such as 0.05.

    Returns:
        Each fixing's time in years and its weight, with its known price or its forward.

    Raises:
        InvalidRequestError: Some input is not valid. Its `errors` name each field and the fix.

    Example:
        >>> import asian_pricer
        >>> option = {"type": "call", "strike": 100, "expiry": 1, "fixings": {"count": 12}}
        >>> market = {"spot": 100, "rate": 0.05, "volatility": 0.3}
        >>> fixings = asian_pricer.schedule(option, market).fixings
        >>> len(fixings), fixings[5].time
        (12, 0.5)
    """
    return understood_schedule(_build_request(Trade, option, market), Budget())


def sample_paths(
    option: AnyOption, market: AnyMarket, count: int | None = None, seed: int | None = None
) -> paths.SamplePaths:
    """Simulate a few paths of the underlying, with their running averages.

    Args:
        option: The contract, as a dict or an Option. Times are in years from today, or are dates.
        market: Today's prices, as a dict or a Market. Rates and volatilities are annual decimals, such as 0.05.
        count: The number of paths.
        seed: A whole number that fixes the random draws.

    Returns:
        The times in years, and the prices and averages along each path.

    Raises:
        InvalidRequestError: Some input is not valid, or nothing is left to simulate.

    Example:
        >>> import asian_pricer
        >>> option = {"type": "call", "strike": 100, "expiry": 1, "fixings": {"count": 12}}
        >>> market = {"spot": 100, "rate": 0.05, "volatility": 0.3}
        >>> len(asian_pricer.sample_paths(option, market, count=3, seed=1).prices)
        3
    """
    return paths.sample_paths(_build_request(paths.PathsRequest, option, market, count=count, seed=seed), Budget())
