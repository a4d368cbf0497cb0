"""What a book's results add up to."""

import math
from collections import Counter, defaultdict
from typing import Any

from asian_pricer.greeks.stencils import PER_UNDERLYING
from asian_pricer.greeks.totals import summed_figures
from asian_pricer.resolve.products import product_named
from asian_pricer.schema.reply import Json
from asian_pricer.schema.request import GREEKS


def totals_of(results: list[Json]) -> Json:
    """The fields of Totals. Its note tells of whatever they leave out."""
    priced = [result for result in results if "error" not in result]
    failed, notes = len(results) - len(priced), []
    totals: Json = {"value": math.fsum([result["value"] for result in priced])}
    if errors := [abs(_quantity(result)) * result["std_error"] for result in priced if "std_error" in result]:
        totals["std_error"] = math.fsum(errors)
    if failed:
        notes.append(f"The value leaves out {failed:,} of {len(results):,} trades, which failed.")
    if greeks := _greeks(priced, notes):
        totals["greeks"] = greeks
        if lots := _lots(priced, greeks.get("delta")):
            totals["lots"] = lots
    totals |= {"trades": len(results), "priced": len(priced), "failed": failed}
    return totals | ({"note": " ".join(notes)} if notes else {})


def groups_of(results: list[Json], names: list[str]) -> list[Json]:
    """In the order in which they first appear."""
    members = defaultdict(list)
    for result in results:
        labels = result.get("terms", {}) | result.get("columns", {})
        members[tuple(str(label) if isinstance(label, list) else label for label in map(labels.get, names))].append(
            result
        )
    return [{"by": dict(zip(names, labels, strict=True))} | totals_of(own) for labels, own in members.items()]


def _labelled(result: Json) -> Json:
    """The Greeks of a row with a price of its own have no names, but the row may."""
    greeks: Json = result["greeks"]
    terms = result.get("terms", ())
    if "underlying" not in terms or not ("spot" in terms or "forward" in terms):
        return greeks
    name = product.name if (product := product_named(terms["underlying"])) else terms["underlying"]
    month = "forward" in terms and terms.get("period", str(terms.get("expiry"))[:7])
    return greeks | {
        greek: {name: {month: greeks[greek]} if month else greeks[greek]} for greek in greeks.keys() & PER_UNDERLYING
    }


def _quantity(result: Json) -> float:
    """A job that an earlier release began has results with no `quantity`."""
    quantity: float = result["quantity"] if "quantity" in result else result["value"] / (result["price"] or 1.0)
    return quantity


def _greeks(priced: list[Json], notes: list[str]) -> Json:
    asked = [(_labelled(result), _quantity(result)) for result in priced if "greeks" in result]
    totals: Json = {}
    short = Counter[str]()
    for greek in GREEKS:
        if figures := [(greeks[greek], quantity) for greeks, quantity in asked if greek in greeks]:
            alike = _of_one_shape(figures)
            totals[greek] = _in_order(summed_figures(alike))
            # Futures have no dividend_rho, and nig no vega: that is a zero, not a gap.
            short[greek] = len(priced) - len(alike) - (len(asked) - len(figures)) * (greek in ("vega", "dividend_rho"))
    if short := +short:
        notes.append(
            f"The totals of {', '.join(short)} leave out up to {max(short.values()):,} trades, which did not ask for "
            "them or whose underlyings have no name."
        )
    return totals


def _of_one_shape(figures: list[tuple[Any, float]]) -> list[tuple[Any, float]]:
    """Named underlyings, if there are any. Otherwise numbers, or lists of one length: whichever most trades have."""
    kinds = {type(figure) for figure, _ in figures}
    if kinds == {float}:
        return figures
    if kinds == {dict}:
        shapes = {(name, type(own)) for figure, _ in figures for name, own in figure.items()}
        if len(shapes) == len(dict(shapes)):
            return figures
    if dict in kinds:
        spots = {
            name: isinstance(own, float)
            for figure, _ in figures
            if type(figure) is dict
            for name, own in figure.items()
        }
        return [
            (figure, quantity)
            for figure, quantity in figures
            if type(figure) is dict and all(spots[name] == isinstance(own, float) for name, own in figure.items())
        ]
    lengths = [len(figure) if isinstance(figure, list) else 0 for figure, _ in figures]
    ((commonest, _),) = Counter(lengths).most_common(1)
    return [pair for pair, length in zip(figures, lengths, strict=True) if length == commonest]


def _in_order(total: Any) -> Any:
    return {name: _in_order(total[name]) for name in sorted(total)} if isinstance(total, dict) else total


def _lots(priced: list[Json], delta: Any) -> Json:
    if not isinstance(delta, dict):
        return {}
    sizes = {name: size for result in priced if "lot_sizes" in result for name, size in result["lot_sizes"].items()}
    sizes = {name: product.lot for name in delta if (product := product_named(name))} | sizes
    return {name: summed_figures([(own, 1 / sizes[name])]) for name, own in delta.items() if name in sizes}
