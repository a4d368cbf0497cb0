"""Which fields of a validated request say anything, so that a shortcut can tell whether it supports them all.

A use is written `Option.strike`. Where a field holds a choice, an object or a mapping, the use says which:
`Option.payoff=digital`, `Market.rate=Curve`, `Option.underlying=dict`. A field at its default is not in use.
"""

from collections.abc import Collection, Iterator
from functools import cache
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic import BaseModel

Uses = frozenset[str]


class _Field(NamedTuple):
    use: str
    default: Any
    choices: frozenset[str]


def fields_in_use(given: BaseModel, without: Collection[str] = ()) -> Uses:
    """Return the uses of a model and of the models inside it, leaving out some of its own fields."""
    uses: set[str] = set()
    _add_uses(given, _in_the_schema(type(given)), without, uses)
    return frozenset(uses)


def _add_uses(given: BaseModel, kind: type[BaseModel], without: Collection[str], uses: set[str]) -> None:
    fields, values = _fields_of(kind), given.__dict__
    for name in given.__pydantic_fields_set__:
        value = values[name]
        if value is None or name in without or name not in fields:
            continue
        use, default, choices = fields[name]
        if type(value) is float:  # most are, so this comes first
            if value != default:
                uses.add(use)
        elif isinstance(value, BaseModel):
            inner = _in_the_schema(type(value))
            uses.add(f"{use}={inner.__name__}")
            _add_uses(value, inner, (), uses)
        elif isinstance(value, list) and value and isinstance(value[0], BaseModel):
            uses.add(use)
            for entry in value:
                _add_uses(entry, _in_the_schema(type(entry)), (), uses)
        elif isinstance(value, dict):
            uses.add(f"{use}=dict")
        elif value != default and value != []:
            uses.add(f"{use}={value}" if isinstance(value, str) and value in choices else use)


def _in_the_schema(kind: type[BaseModel]) -> type[BaseModel]:
    """Return the class that a user writes. A subclass for internal use, such as a pinned smile, names it."""
    written_as: type[BaseModel] = kind.__dict__.get("written_as", kind)  # getattr is slow on a model that lacks it
    return written_as


@cache
def _fields_of(kind: type[BaseModel]) -> dict[str, _Field]:
    return {
        name: _Field(f"{kind.__name__}.{name}", field.default, frozenset(choices_in(field.annotation)))
        for name, field in kind.model_fields.items()
    }


def choices_in(annotation: Any) -> Iterator[str]:
    """Yield the words that a field may hold in place of a value, or as its value."""
    if get_origin(annotation) is Literal:
        yield from (choice for choice in get_args(annotation) if isinstance(choice, str))
    elif get_origin(annotation) is not list:
        for argument in get_args(annotation):
            yield from choices_in(argument)
