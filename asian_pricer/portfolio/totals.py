"""What a book's results add up to. However the book is cut into parts, its totals have the same bits."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

from asian_pricer.greeks.stencils import PER_UNDERLYING
from asian_pricer.greeks.totals import Terms, each_sum, gather, summed_figures
from asian_pricer.resolve.products import product_named
from asian_pricer.schema.reply import Json
from asian_pricer.schema.request import GREEKS


@dataclass(slots=True)
class Subtotal:
    """Of the trades of one group whose Greeks have one shape, or which all failed."""

    labels: tuple[Any, ...]
    first: int  # the earliest place in the book
    count: int = 0
    values: Terms = field(default_factory=Terms)
    errors: Terms = field(default_factory=Terms)
    greeks: Json = field(default_factory=dict)  # whose numbers are Terms too
    greek_errors: Json = field(default_factory=dict)
    lot_sizes: Json = field(default_factory=dict)

    def shortened(self) -> "Subtotal":
        """Each sum as two terms: itself, and what its rounding lost."""

        def short(terms: Terms) -> Any:
            return Terms([total := math.fsum(terms), math.fsum([*terms, -total])] if terms else ())

        sums = short(self.values), short(self.errors), each_sum(self.greeks, short), each_sum(self.greek_errors, short)
        return Subtotal(self.labels, self.first, self.count, *sums, self.lot_sizes)


def subtotals_of(results: Iterable[tuple[int, Json]], names: list[str]) -> list[Subtotal]:
    """Each result comes with its place. `names` are those of the labels to group by."""
    found: dict[Any, Subtotal] = {}
    for place, result in results:
        labels, failed = _labels(result, names) if names else (), "error" in result
        greeks = _labelled(result, "greeks") if "greeks" in result else {}
        if (own := found.get(key := (labels, failed, *greeks, (greeks and _shape(greeks)) or 0))) is None:
            own = found[key] = Subtotal(labels, place)
        own.count, own.first = own.count + 1, min(own.first, place)
        if not failed:
            own.values.append(result["value"])
            gather(own.greeks, greeks, result["quantity"])
            if "std_error" in result:
                own.errors.append(abs(result["quantity"]) * result["std_error"])
            if result.get("std_error") and "greek_std_errors" in result:
                gather(own.greek_errors, _labelled(result, "greek_std_errors"), abs(result["quantity"]))
            if "lot_sizes" in result:
                own.lot_sizes.update(result["lot_sizes"])
    return [own.shortened() for own in found.values()]


def _labels(result: Json, names: list[str]) -> tuple[Any, ...]:
    labels = result.get("terms", {}) | result.get("columns", {})
    return tuple(str(label) if isinstance(label, list) else label for label in map(labels.get, names))


def _shape(greeks: Json) -> Any:
    """Delta, gamma and vega have the same."""
    figure = greeks.get("delta") or greeks.get("vega") or greeks.get("gamma")
    if type(figure) is dict:
        return *figure, *map(type, figure.values())
    return len(figure) if type(figure) is list else 0


def totals_of(subtotals: list[Subtotal]) -> Json:
    """The fields of Totals. Its note tells of whatever they leave out."""
    priced = sorted((own for own in subtotals if own.values), key=lambda own: own.first)
    trades, count, notes = sum(own.count for own in subtotals), sum(own.count for own in priced), []
    totals: Json = {"value": math.fsum(term for own in priced for term in own.values)}
    if errors := [term for own in priced for term in own.errors]:
        totals["std_error"] = math.fsum(errors)
    if count < trades:
        notes.append(f"The value leaves out {trades - count:,} of {trades:,} trades, which failed.")
    if greeks := _greeks(priced, notes):
        totals["greeks"] = greeks
        if errors_of_greeks := _greek_errors(priced, greeks):
            totals["greek_std_errors"] = errors_of_greeks
        if lots := _lots(priced, greeks.get("delta")):
            totals["lots"] = lots
    totals |= {"trades": trades, "priced": count, "failed": trades - count}
    return totals | ({"note": " ".join(notes)} if notes else {})


def groups_of(subtotals: list[Subtotal], names: list[str]) -> list[Json]:
    """In the order in which they first appear."""
    members = defaultdict(list)
    for own in sorted(subtotals, key=lambda own: own.first):
        members[own.labels].append(own)
    return [{"by": dict(zip(names, labels, strict=True))} | totals_of(own) for labels, own in members.items()]


def _labelled(result: Json, field_name: str) -> Json:
    """The Greeks of a row with a price of its own have no names, but the row may."""
    greeks: Json = result[field_name]
    terms = result.get("terms", ())
    if "underlying" not in terms or not ("spot" in terms or "forward" in terms):
        return greeks
    name = product.name if (product := product_named(terms["underlying"])) else terms["underlying"]
    month = "forward" in terms and terms.get("period", str(terms.get("expiry"))[:7])
    return greeks | {
        greek: {name: {month: greeks[greek]} if month else greeks[greek]} for greek in greeks.keys() & PER_UNDERLYING
    }


def _greeks(priced: list[Subtotal], notes: list[str]) -> Json:
    sums = [(each_sum(own.greeks, itemgetter(term)), own.count * (not term)) for own in priced for term in (0, 1)]
    count, asked = sum(own.count for own in priced), sum(own.count for own in priced if own.greeks)
    totals: Json = {}
    short = Counter[str]()
    for greek in GREEKS:
        if figures := [(greeks[greek], trades) for greeks, trades in sums if greek in greeks]:
            alike = _of_one_shape(figures)
            totals[greek] = _in_order(summed_figures((figure, 1.0) for figure, _ in alike))
            having, counted = (sum(trades for _, trades in own) for own in (figures, alike))
            # Futures have no dividend_rho, and nig no vega: that is a zero, not a gap.
            short[greek] = count - counted - (asked - having) * (greek in ("vega", "dividend_rho"))
    if short := +short:
        notes.append(
            f"The totals of {', '.join(short)} leave out up to {max(short.values()):,} trades, which did not ask for "
            "them or whose underlyings have no name."
        )
    return totals


def _greek_errors(priced: list[Subtotal], greeks: Json) -> Json:
    """Add the errors, not their squares, since the simulations may share their random numbers."""
    errors = [each_sum(subtotal.greek_errors, math.fsum) for subtotal in priced if subtotal.greek_errors]
    totals: Json = {}
    for greek, total in greeks.items() if errors else ():
        figures = [(total, len(errors) + 1), *((error[greek], 0) for error in errors if greek in error)]
        _, *alike = _of_one_shape(figures)
        totals[greek] = summed_figures([(total, 0.0), *((figure, 1.0) for figure, _ in alike)])
    return totals


def _of_one_shape(figures: list[tuple[Any, int]]) -> list[tuple[Any, int]]:
    """Named underlyings, if there are any. Otherwise numbers, or lists of one length: whichever most trades have."""
    if named := [pair for pair in figures if type(pair[0]) is dict]:
        kinds = {name: type(own) for figure, _ in reversed(named) for name, own in figure.items()}
        return [pair for pair in named if all(kinds[name] is type(own) for name, own in pair[0].items())]
    lengths, trades = [len(figure) if isinstance(figure, list) else 0 for figure, _ in figures], Counter[int]()
    for length, (_, count) in zip(lengths, figures, strict=True):
        trades[length] += count
    ((commonest, _),) = trades.most_common(1)
    return [pair for pair, length in zip(figures, lengths, strict=True) if length == commonest]


def _in_order(total: Any) -> Any:
    return {name: _in_order(total[name]) for name in sorted(total)} if isinstance(total, dict) else total


def _lots(priced: list[Subtotal], delta: Any) -> Json:
    if not isinstance(delta, dict):
        return {}
    sizes = {name: size for own in priced for name, size in own.lot_sizes.items()}
    sizes = {name: product.lot for name in delta if (product := product_named(name))} | sizes
    return {name: summed_figures([(own, 1 / sizes[name])]) for name, own in delta.items() if name in sizes}
