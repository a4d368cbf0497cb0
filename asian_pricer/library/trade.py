"""One trade's price, and its analyses."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from asian_pricer.analysis import bounds as bounding
from asian_pricer.analysis import calibrate as calibrating
from asian_pricer.analysis import compare as comparing
from asian_pricer.analysis import implied, paths
from asian_pricer.analysis import scenarios as varying
from asian_pricer.analysis.schedule import Understood, understood_schedule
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


def as_list(greeks: AnyGreeks) -> list[str] | str:
    return greeks if isinstance(greeks, str) else list(greeks or ())


def _build_request(model: type[_Request], option: AnyOption, market: AnyMarket, **more: Any) -> _Request:
    return parse(
        model, {"option": option, "market": market} | {name: value for name, value in more.items() if value is not None}
    )


def price(option: AnyOption, market: AnyMarket, method: AnyMethod = None, greeks: AnyGreeks = ()) -> Result:
    """Price one trade, as POST /v1/price does, but with no limit on the time that it takes.

    `greeks` is a list of names, or "all". Raises InvalidRequestError, which names the field to change.
    """
    return build_task(_build_request(PriceRequest, option, market, method=method, greeks=as_list(greeks))).run(Budget())


def compare(
    option: AnyOption, market: AnyMarket, methods: Iterable[AnyMethod | str] | None = None, greeks: AnyGreeks = ()
) -> comparing.Comparison:
    """By these methods, or by every one that applies."""
    named = None if methods is None else list(methods)
    request = _build_request(comparing.CompareRequest, option, market, methods=named, greeks=as_list(greeks))
    return comparing.compare(request, Budget())


def bounds(option: AnyOption, market: AnyMarket, moments: int | None = None) -> bounding.Bounds:
    """On an arithmetic option's price."""
    return bounding.find_bounds(_build_request(bounding.BoundsRequest, option, market, moments=moments), Budget())


def implied_volatility(
    option: AnyOption, market: AnyMarket, price: float, method: AnyMethod = None, greeks: AnyGreeks = ()
) -> implied.Implied:
    """The lowest that gives this price per unit."""
    request = _build_request(implied.ImpliedRequest, option, market, price=price, method=method, greeks=as_list(greeks))
    return implied.implied_volatility(request, Budget())


def scenarios(
    option: AnyOption,
    market: AnyMarket,
    vary: Mapping[str, Iterable[Any]],
    method: AnyMethod = None,
    greeks: AnyGreeks = (),
) -> varying.Scenarios:
    """Over the grid of the values in `vary`."""
    axes = {name: list(values) for name, values in vary.items()}
    request = _build_request(varying.ScenarioRequest, option, market, vary=axes, method=method, greeks=as_list(greeks))
    return varying.scenarios(request, Budget())


def calibrate(market: Mapping[str, Any], underlying: str | None = None) -> calibrating.Calibration:
    """Fit the model that the market names to its smiles."""
    return calibrating.calibrate(
        parse(calibrating.CalibrationRequest, {"market": market, "underlying": underlying}), Budget()
    )


def schedule(option: AnyOption, market: AnyMarket) -> Understood:
    """The fixings, as they were understood."""
    return understood_schedule(_build_request(Trade, option, market), Budget())


def sample_paths(
    option: AnyOption, market: AnyMarket, count: int | None = None, seed: int | None = None
) -> paths.SamplePaths:
    """A few, with their running averages."""
    return paths.sample_paths(_build_request(paths.PathsRequest, option, market, count=count, seed=seed), Budget())
