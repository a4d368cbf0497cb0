"""Sums of Greeks, whatever their shape."""

from collections.abc import Callable, Iterable, Iterator
from math import fsum
from typing import Any


class Terms(list[float]):
    """Of one sum."""


def summed_figures(weighted: Iterable[tuple[Any, float]]) -> Any:
    """Of numbers, lists of them or objects of them, each times its weight. An object has every name that any has."""
    terms: dict[str, Any] = {}
    for figures, weight in weighted:
        gather(terms, {"": figures}, weight)
    return each_sum(terms[""], lambda own: fsum(own) + 0.0)


def gather(terms: dict[Any, Any], figures: dict[Any, Any], weight: float) -> None:
    """Adds to an object of the same shape, whose numbers are Terms."""
    for name, figure in figures.items():
        if type(figure) is dict:
            gather(terms[name] if name in terms else terms.setdefault(name, {}), figure, weight)
        elif type(figure) is list or type(figure) is tuple:
            columns = terms.setdefault(name, [])
            columns += [Terms() for _ in figure[len(columns) :]]
            for column, own in zip(columns, figure, strict=False):
                column.append(own * weight)
        else:
            (terms[name] if name in terms else terms.setdefault(name, Terms())).append(figure * weight)


def each_sum(terms: Any, add: Callable[[Terms], float]) -> Any:
    if type(terms) is dict:
        return {name: each_sum(own, add) for name, own in terms.items()}
    return add(terms) if type(terms) is Terms else [*map(add, terms)]


def flattened(figures: Any, label: str = "") -> Iterator[tuple[str, float]]:
    """Each number, with the names or the place from 1 that lead to it."""
    if isinstance(figures, dict | list):
        for name, inner in figures.items() if isinstance(figures, dict) else enumerate(figures, start=1):
            yield from flattened(inner, f"{label} {name}".lstrip())
    else:
        yield label, figures
