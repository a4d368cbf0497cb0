"""The model of a given name that best fits a market's smiles."""

import math
import time
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from asian_pricer.analysis.parametric_fit import fit_model
from asian_pricer.core.arrays import Floats
from asian_pricer.core.budget import Budget
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.fields import AnyCase, Strict, at_most
from asian_pricer.core.finite import FiniteArithmetic
from asian_pricer.core.messages import Message
from asian_pricer.model.dynamics import MODELS
from asian_pricer.model.dynamics.local_volatility import LocalVolatility
from asian_pricer.model.problem import Problem
from asian_pricer.model.smile.curves import QuotedSmile, fit_smiles_until, quoted_expiries
from asian_pricer.pricing.smile_report import summarise_fit_errors
from asian_pricer.resolve import ResolvedMarket, resolve
from asian_pricer.resolve.price_sources import PriceSource
from asian_pricer.schema.market import Market, NamedUnderlying
from asian_pricer.schema.option import Name, Option
from asian_pricer.schema.reply import Fit, Json, Notice, Reply, Warned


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
    """The distance of the model from the quotes, in volatility."""

    quotes: list[FittedQuote]


class Calibration(Warned):
    """A fitted model."""

    model: dict[str, Any]
    """Ready to send as `market.model`, in the same market without its `volatility`."""
    fit: FitByQuote
    warnings: list[Message]
    notices: list[Notice] = Field(default_factory=list)
    elapsed_ms: float


def calibrate(request: CalibrationRequest, budget: Budget) -> Calibration:
    started = time.perf_counter()
    with FiniteArithmetic():
        problem, source, name = _resolve_quotes(request)
        quoted, warnings = (
            quoted_expiries(problem),
            [warning for expiry_warnings in source.smile_warnings.values() for warning in expiry_warnings],
        )
        if name == "local_volatility":
            fitted = [expiry_fit for _, expiry_fit in fit_smiles_until(problem, math.inf)]
            slices = [
                {"at": years, "moneyness": [*knots], "values": [*values]}
                for years, knots, values in (f.slice for f in fitted)
            ]
            model, errors = {"name": name, "slices": slices}, [expiry_fit.errors for expiry_fit in fitted]
        else:
            calibration = fit_model(MODELS[name], problem, budget)
            model = calibration.model.model_dump(exclude_none=True)
            errors = np.split(
                calibration.errors,
                np.cumsum([len(quoted_smile.smile.strikes) for quoted_smile in quoted[:-1]], dtype=int),
            )
            if calibration.vanilla_error > 1e-4:
                warnings.append(
                    Message(
                        "poor_fit",
                        "This model's vanillas are hard to price, so errors may be off by {error:.1g}.",
                        error=calibration.vanilla_error,
                    )
                )
            if len(calibration.errors) < len(model) - 1:
                warnings.append(
                    Message(
                        "poor_fit", "There are fewer quotes than parameters, so many models fit as well as this one."
                    )
                )
        fit, misses = summarise_fit_errors(
            [(quoted_smile.smile, error) for quoted_smile, error in zip(quoted, errors, strict=True)]
        )
        quotes = [
            FittedQuote(**quote) for pair in zip(quoted, errors, strict=True) for quote in _quotes_with_errors(*pair)
        ]
        elapsed = round(1000 * (time.perf_counter() - started), 3)
        return Calibration(
            model=model, fit=FitByQuote(**fit, quotes=quotes), warnings=warnings + misses, elapsed_ms=elapsed
        )


def _resolve_quotes(request: CalibrationRequest) -> tuple[Problem, PriceSource, str]:
    """Resolve a dummy trade on the underlying, which then holds all its quotes.

    Also gives the name of the model that is wanted.
    """
    given, named = request.market, request.market.underlyings or {}
    plain = {
        name: NamedUnderlying.model_construct(**dict(underlying) | {"model": None})
        for name, underlying in named.items()
    }
    fields = dict(given) | {"underlyings": plain or None, "model": LocalVolatility()}
    if given.assets:
        raise InvalidRequestError(
            "market.assets", Message("not_supported", "a model describes one underlying; give spot or underlyings")
        )
    market = ResolvedMarket(Market.model_construct(**fields))
    option = Option(type="call", payoff="vanilla", strike=1.0, expiry=1e-6, underlying=request.underlying)
    try:
        source = market.basket(option).components[0].source
    except InvalidRequestError as error:
        if error.errors[0].field != "option.underlying":
            raise
        raise InvalidRequestError("underlying", error.errors[0].message) from None
    underlying_model = named[source.name].model if source.name else None
    field = f"{source.field}.model" if underlying_model else "market.model"
    if (wanted := underlying_model or given.model) is None:
        raise InvalidRequestError(
            field, Message("missing_field", 'this field is required; add the one to fit, such as {{"name": "heston"}}')
        )
    live = [
        index
        for index, underlying in enumerate(source.underlyings)
        if underlying.smiles and underlying.smiles[-1].years > 0
    ]
    if not live:
        position = f"{source.field}.{'futures' if source.curve else 'volatility'}"
        raise InvalidRequestError(
            position, Message("missing_field", "there is no smile to fit; give volatilities by strike or by delta")
        )
    if source.curve:
        if wanted.name != "local_volatility":
            raise InvalidRequestError(
                field,
                Message(
                    "method_not_applicable",
                    "{model} describes one spot; for futures, use local_volatility",
                    model=wanted.name,
                ),
            )
        option = option.model_copy(update={"expiry": source.curve.expiries[live[0]], "roll": "after_expiry"})
    return resolve(option, market).problem, source, wanted.name


def _quotes_with_errors(quoted: QuotedSmile, errors: Floats) -> Iterator[Json]:
    """Yield the fields of a FittedQuote for each quote of one expiry."""
    smile = quoted.smile
    for strike, volatility, error in zip(smile.strikes, smile.values, errors.tolist(), strict=True):
        quote = {"smile": smile.name, "at": smile.years, "forward": quoted.forward, "strike": strike}
        yield (
            quote
            | {"volatility": volatility}
            | ({} if math.isnan(error) else {"fitted": volatility + error, "error": error})
        )
