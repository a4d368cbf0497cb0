"""The model of a given name that best fits a market's smiles."""

import math
import time
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from asian_pricer.analysis.parametric_fit import calibrated
from asian_pricer.core.arrays import Floats
from asian_pricer.core.budget import Budget
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.fields import AnyCase, Strict, at_most
from asian_pricer.core.finite import FiniteArithmetic
from asian_pricer.models import MODELS
from asian_pricer.models.local_volatility import LocalVolatility
from asian_pricer.pricing.smile_report import errors_of
from asian_pricer.problem import Problem
from asian_pricer.resolve import ResolvedMarket, resolve
from asian_pricer.resolve.market import Source
from asian_pricer.schema.market import Market, NamedUnderlying
from asian_pricer.schema.option import Name, Option
from asian_pricer.schema.reply import Fit, Json, Reply
from asian_pricer.smile.curves import Quoted, expiries, fitted_until


class Wanted(Strict):
    """The model to fit."""

    name: Annotated[Literal["heston", "merton", "nig", "cev", "local_volatility"], AnyCase]


class QuotedUnderlying(NamedUnderlying):
    """One whose model has only its name."""

    model: Wanted | None = None  # type: ignore[assignment]


class QuotedMarket(Market):
    """A market with smiles, whose model has only its name."""

    underlyings: (
        Annotated[dict[Name, QuotedUnderlying], Field(min_length=1), at_most("max_underlyings", "underlyings")] | None
    ) = None  # type: ignore[assignment]
    model: Wanted | None = None  # type: ignore[assignment]


class CalibrationRequest(Strict):
    """A market, and which of its underlyings to fit."""

    market: QuotedMarket
    underlying: Name | None = None
    """Required where `market.underlyings` has several."""


class FittedQuote(Reply):
    """One that is too far from the forward to be fitted has no `fitted` or `error`."""

    smile: str
    at: float
    """The options' expiry, in years."""
    forward: float
    strike: float
    volatility: float
    fitted: float | None = None
    error: float | None = None


class FitByQuote(Fit):
    """How near the model comes to the quotes, in volatility."""

    quotes: list[FittedQuote]


class Calibration(Reply):
    """A fitted model."""

    model: dict[str, Any]
    """Ready to send as `market.model`, in the same market without its `volatility`."""
    fit: FitByQuote
    warnings: list[str]
    elapsed_ms: float


def calibrate(request: CalibrationRequest, budget: Budget) -> Calibration:
    started = time.perf_counter()
    with FiniteArithmetic():
        problem, source, name = _understood(request)
        quoted, warnings = expiries(problem), [said for own in source.doubts.values() for said in own]
        if name == "local_volatility":
            fitted = [found for _, found in fitted_until(problem, math.inf)]
            slices = [
                {"at": at, "moneyness": [*knots], "values": [*values]}
                for at, knots, values in (f.slice for f in fitted)
            ]
            model, errors = {"name": name, "slices": slices}, [found.errors for found in fitted]
        else:
            found = calibrated(MODELS[name], problem, budget)
            model = found.model.model_dump(exclude_none=True)
            errors = np.split(found.errors, np.cumsum([len(own.smile.strikes) for own in quoted[:-1]], dtype=int))
            if found.doubt > 1e-4:
                warnings.append(f"This model's vanillas are hard to price, so errors may be off by {found.doubt:.1g}.")
            if len(found.errors) < len(model) - 1:
                warnings.append("There are fewer quotes than parameters, so many models fit as well as this one.")
        fit, misses = errors_of([(own.smile, each) for own, each in zip(quoted, errors, strict=True)])
        quotes = [FittedQuote(**quote) for pair in zip(quoted, errors, strict=True) for quote in _quotes(*pair)]
        elapsed = round(1000 * (time.perf_counter() - started), 3)
        return Calibration(
            model=model, fit=FitByQuote(**fit, quotes=quotes), warnings=warnings + misses, elapsed_ms=elapsed
        )


def _understood(request: CalibrationRequest) -> tuple[Problem, Source, str]:
    """Any trade on the underlying holds all its quotes. Also gives the name of the model that is wanted."""
    given, named = request.market, request.market.underlyings or {}
    plain = {name: NamedUnderlying.model_construct(**dict(own) | {"model": None}) for name, own in named.items()}
    fields = dict(given) | {"underlyings": plain or None, "model": LocalVolatility()}
    if given.assets:
        raise InvalidRequestError("market.assets", "a model describes one underlying; give spot or underlyings")
    market = ResolvedMarket(Market.model_construct(**fields))
    option = Option(type="call", payoff="vanilla", strike=1.0, expiry=1e-6, underlying=request.underlying)
    try:
        source = market.legs(option).legs[0].source
    except InvalidRequestError as error:
        if error.errors[0].field != "option.underlying":
            raise
        raise InvalidRequestError("underlying", error.errors[0].message) from None
    own = named[source.name].model if source.name else None
    field = f"{source.field}.model" if own else "market.model"
    if (wanted := own or given.model) is None:
        raise InvalidRequestError(field, 'this field is required; add the one to fit, such as {"name": "heston"}')
    live = [index for index, each in enumerate(source.each) if each.smiles and each.smiles[-1].years > 0]
    if not live:
        place = f"{source.field}.{'futures' if source.curve else 'volatility'}"
        raise InvalidRequestError(place, "there is no smile to fit; give volatilities by strike or by delta")
    if source.curve:
        if wanted.name != "local_volatility":
            raise InvalidRequestError(field, f"{wanted.name} describes one spot; for futures, use local_volatility")
        option = option.model_copy(update={"expiry": source.curve.expiries[live[0]], "roll": "after_expiry"})
    return resolve(option, market).problem, source, wanted.name


def _quotes(quoted: Quoted, errors: Floats) -> Iterator[Json]:
    smile = quoted.smile
    for strike, volatility, error in zip(smile.strikes, smile.values, errors.tolist(), strict=True):
        quote = {"smile": smile.name, "at": smile.years, "forward": quoted.forward, "strike": strike}
        yield (
            quote
            | {"volatility": volatility}
            | ({} if math.isnan(error) else {"fitted": volatility + error, "error": error})
        )
