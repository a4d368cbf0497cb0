"""Sums of Greeks, whatever their shape."""

from collections.abc import Callable, Iterable, Iterator
from math import fsum
from typing import Any


class Addends(list[float]):
    """The terms of one sum."""


def sum_figures(weighted: Iterable[tuple[Any, float]]) -> Any:
    """Add up numbers, lists of them or objects of them, each times its weight.

    An object has every name that any has.
    """
    terms: dict[str, Any] = {}
    for figures, weight in weighted:
        gather_addends(terms, {"": figures}, weight)
    return add_each(terms[""], lambda parts: fsum(parts) + 0.0)


def gather_addends(terms: dict[Any, Any], figures: dict[Any, Any], weight: float) -> None:
    """Add weighted figures to an object of the same shape, whose numbers are Addends."""
    for name, figure in figures.items():
        if type(figure) is dict:
            gather_addends(terms[name] if name in terms else terms.setdefault(name, {}), figure, weight)
        elif type(figure) is list or type(figure) is tuple:
            columns = terms.setdefault(name, [])
            columns += [Addends() for _ in figure[len(columns) :]]
            for column, entry in zip(columns, figure, strict=False):
                column.append(entry * weight)
        else:
            (terms[name] if name in terms else terms.setdefault(name, Addends())).append(figure * weight)


def add_each(terms: Any, add: Callable[[Addends], float]) -> Any:
    if type(terms) is dict:
        return {name: add_each(term, add) for name, term in terms.items()}
    return add(terms) if type(terms) is Addends else [*map(add, terms)]


def flatten_figures(figures: Any, label: str = "") -> Iterator[tuple[str, float]]:
    """Yield each number, with the names or the place from 1 that lead to it."""
    if isinstance(figures, dict | list):
        for name, inner in figures.items() if isinstance(figures, dict) else enumerate(figures, start=1):
            yield from flatten_figures(inner, f"{label} {name}".lstrip())
    else:
        yield label, figures
