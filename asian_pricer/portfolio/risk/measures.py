"""What a book's P&L by scenario comes to: its ladder, its named scenarios, and its value at risk."""

import math

import numpy as np

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.core.columns import cells_of
from asian_pricer.portfolio.book import BookSettings
from asian_pricer.portfolio.risk.scenario_pnl import ScenarioPnl
from asian_pricer.schema.reply import Json

_BINS = 24


def add_scenario_results(summary: Json, settings: BookSettings, pnl: ScenarioPnl) -> list[str]:
    """Add `ladder`, `scenarios` and `risk` to a reply and to its groups, and return any warnings.

    A scenario that would leave a priced trade out has no figure.
    """
    (book, by_group), first, warnings = pnl.totals(), 0, []
    groups = [*zip(summary.get("groups", ()), by_group, strict=False)]

    def first_failure(count: int) -> tuple[int, str] | None:
        return min(
            ((index - first, reason) for index, reason in pnl.failures.items() if 0 <= index - first < count),
            default=None,
        )

    if shifts := settings.shifts:
        count = len(shifts["price"]) * len(shifts["volatility"])
        values = np.reshape(summary["totals"]["value"] + book[:count], (len(shifts["price"]), -1))
        summary["ladder"] = shifts | {"values": [*map(cells_of, values)]}
        if failure := first_failure(count):
            warnings.append(
                summary["ladder"].setdefault("note", f"Some rungs of the ladder have no value: {failure[1]}.")
            )
        first += count
    if settings.scenarios:
        names = settings.scenarios["names"]
        for holder, figures in ((summary, book), *groups):
            holder["scenarios"] = [
                {"name": name, "pnl": figure} for name, figure in zip(names, cells_of(figures[first:]), strict=False)
            ]
        if failure := first_failure(len(names)):
            warnings.append(f"Some scenarios have no P&L. In {names[failure[0]]}: {failure[1]}.")
        first += len(names)
    if history := settings.history:
        risk = summary["risk"] = {name: history[name] for name in ("confidence", "es_confidence")}
        risk |= {"dates": history["names"], "pnl": cells_of(book[first:])}
        if failure := first_failure(len(history["names"])):
            note = (
                f"There is no value at risk, as some moves cannot be applied. On {history['names'][failure[0]]}: "
                f"{failure[1]}."
            )
            warnings.append(risk.setdefault("note", note))
        elif summary["totals"]["priced"]:
            tail = _worst(book[first:], history["es_confidence"])
            risk |= _measures(book[first:], history)
            risk["histogram"] = pnl_histogram(book[first:], risk["var"])
            if failed := summary["totals"]["failed"]:
                risk["note"] = f"These figures leave out {failed:,} trades, which failed."
            for group, figures in groups:
                group["risk"] = _measures(figures[first:], history) | {
                    "contribution": _mean_loss(figures[first:][tail])
                }
    return warnings


def pnl_histogram(pnl: Floats, value_at_risk: float) -> Json:
    """Count the history's days by their P&L. One edge is at the value at risk."""
    width = float(np.ptp(pnl)) / _BINS or 1.0
    bins = np.ceil((pnl + value_at_risk) / width).astype(int)
    edges = width * np.arange(bins.min() - 1, bins.max() + 1) - value_at_risk
    return {"edges": edges.tolist(), "days": np.bincount(bins - bins.min()).tolist()}


def _measures(pnl: Floats, history: Json) -> Json:
    return {
        "var": _mean_loss(pnl[_worst(pnl, history["confidence"])[-1:]]),
        "expected_shortfall": _mean_loss(pnl[_worst(pnl, history["es_confidence"])]),
    }


def _worst(pnl: Floats, confidence: float) -> Ints:
    """Return the ceil(n (1 - confidence)) worst scenarios, the worst first."""
    count = math.ceil(round(len(pnl) * (1 - confidence), 9))  # 500 * (1 - 0.99) is a little over 5 in binary
    return pnl.argsort(kind="stable")[: max(count, 1)]


def _mean_loss(pnl: Floats) -> float:
    return 0.0 - math.fsum(pnl.tolist()) / len(pnl)
