"""Sums of Greeks, whatever their shape."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from math import fsum
from typing import Any


def summed_figures(weighted: Iterable[tuple[Any, float]]) -> Any:
    """Of numbers, lists of them or objects of them, each times its weight. An object has every name that any has."""
    weighted = list(weighted)
    if isinstance(weighted[0][0], dict):
        by_name = defaultdict(list)
        for figures, weight in weighted:
            for name, figure in figures.items():
                by_name[name].append((figure, weight))
        return {name: summed_figures(own) for name, own in by_name.items()}
    if isinstance(weighted[0][0], list | tuple):
        columns = zip_longest(*(figures for figures, _ in weighted), fillvalue=0.0)
        return [
            fsum(figure * weight for figure, (_, weight) in zip(column, weighted, strict=True)) for column in columns
        ]
    return fsum([figure * weight for figure, weight in weighted]) + 0.0


def flattened(figures: Any, label: str = "") -> Iterator[tuple[str, float]]:
    """Each number, with the names or the place from 1 that lead to it."""
    if isinstance(figures, dict | list):
        for name, inner in figures.items() if isinstance(figures, dict) else enumerate(figures, start=1):
            yield from flattened(inner, f"{label} {name}".lstrip())
    else:
        yield label, figures
