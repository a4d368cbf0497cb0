"""The routes that take one JSON request and give one reply. Each can also run as a job of its own kind."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pydantic import BaseModel

from asian_pricer.analysis.calibrate import Calibration, CalibrationRequest, calibrate
from asian_pricer.analysis.compare import CompareRequest, Comparison, compare
from asian_pricer.analysis.implied import Implied, ImpliedRequest, implied_volatility
from asian_pricer.analysis.paths import PathsRequest, SamplePaths, sample_paths
from asian_pricer.analysis.scenarios import ScenarioRequest, Scenarios, scenarios
from asian_pricer.analysis.solve_strike import SolvedStrike, StrikeRequest, solve_strike
from asian_pricer.analysis.trade_bounds import Bounds, BoundsRequest, find_bounds
from asian_pricer.analysis.understood_schedule import Understood, understood_schedule
from asian_pricer.core.budget import Budget
from asian_pricer.schema.json_input import load_json
from asian_pricer.schema.request import Trade
from asian_pricer.schema.validation import parse


class Analysis(NamedTuple):
    summary: str
    request: type[BaseModel]
    reply: type[BaseModel]
    work: Callable[[Any, Budget], BaseModel]
    marks: tuple[str, ...] = ()  # fields that only its requests have


ANALYSES = {
    "compare": Analysis("Set the methods side by side", CompareRequest, Comparison, compare, ("methods",)),
    "bounds": Analysis("Bound an arithmetic option's price", BoundsRequest, Bounds, find_bounds, ("moments",)),
    "implied-volatility": Analysis(
        "Find the volatility behind a price", ImpliedRequest, Implied, implied_volatility, ("price",)
    ),
    "solve-strike": Analysis("Find the strike that gives a price", StrikeRequest, SolvedStrike, solve_strike),
    "calibrate": Analysis("Fit a model to the smiles", CalibrationRequest, Calibration, calibrate),
    "scenarios": Analysis("Price over a grid of inputs", ScenarioRequest, Scenarios, scenarios, ("vary",)),
    "schedule": Analysis("Show the fixings as understood", Trade, Understood, understood_schedule),
    "paths": Analysis(
        "Draw a few paths with their running averages", PathsRequest, SamplePaths, sample_paths, ("count", "seed")
    ),
}


def run_analysis(kind: str, data: bytes, budget: Budget) -> bytes:
    analysis = ANALYSES[kind]
    return analysis.work(parse(analysis.request, load_json(data)), budget).model_dump_json(exclude_none=True).encode()


def kind_of(document: dict[str, Any]) -> str:
    """Return the kind of a job, as far as its fields tell."""
    if "trades" in document:
        return "book"
    if "market" in document and document.keys() <= {"market", "underlying"}:
        return "calibrate"
    return next((kind for kind, analysis in ANALYSES.items() if document.keys() & analysis.marks), "price")
