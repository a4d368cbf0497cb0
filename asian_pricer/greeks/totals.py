"""Sums of Greeks, whatever their shape."""

from collections.abc import Iterable, Iterator
from itertools import zip_longest
from math import fsum
from typing import Any


def summed_figures(weighted: Iterable[tuple[Any, float]]) -> Any:
    """Of numbers, lists of them or objects of them, each times its weight. An object has every name that any has."""
    weighted = list(weighted)
    if isinstance(weighted[0][0], dict):
        total: dict[str, Any] = {}
        for figures, weight in weighted:
            _add(total, figures, weight)
        return total
    if isinstance(weighted[0][0], list | tuple):
        columns = zip_longest(*(figures for figures, _ in weighted), fillvalue=0.0)
        return [
            fsum(figure * weight for figure, (_, weight) in zip(column, weighted, strict=True)) for column in columns
        ]
    return fsum([figure * weight for figure, weight in weighted]) + 0.0


def _add(total: dict[str, Any], figures: dict[str, Any], weight: float) -> None:
    for name, figure in figures.items():
        if type(figure) is dict:
            _add(total[name] if name in total else total.setdefault(name, {}), figure, weight)
        elif type(figure) is list:
            total[name] = summed_figures([(figure, weight), (total.get(name, []), 1.0)])
        else:
            total[name] = total.get(name, 0.0) + figure * weight


def flattened(figures: Any, label: str = "") -> Iterator[tuple[str, float]]:
    """Each number, with the names or the place from 1 that lead to it."""
    if isinstance(figures, dict | list):
        for name, inner in figures.items() if isinstance(figures, dict) else enumerate(figures, start=1):
            yield from flattened(inner, f"{label} {name}".lstrip())
    else:
        yield label, figures
