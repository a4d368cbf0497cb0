"""A property that is worked out once, and a quick copy that forgets it."""

from collections.abc import Callable
from dataclasses import fields
from functools import cache
from typing import Any, Generic, TypeVar, cast

_T = TypeVar("_T")


class cached(Generic[_T]):
    """A cached property without the lock that Python 3.11 shares between all instances, on which one large request
    would hold up every other.
    """

    def __init__(self, compute: Callable[[Any], _T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, _: type | None = None) -> _T:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value


def copy_with(instance: _T, /, **changes: Any) -> _T:
    """Do what dataclasses.replace does, in a tenth of its time.

    For a class with no slots, whose fields need no checks.
    """
    kind: Any = type(instance)
    copy, attributes, names = object.__new__(kind), instance.__dict__ | changes, _field_names(kind)
    if len(attributes) > len(names):
        assert changes.keys() <= names
        attributes = {name: attributes[name] for name in names}
    object.__setattr__(copy, "__dict__", attributes)
    return cast("_T", copy)


@cache
def _field_names(kind: Any) -> frozenset[str]:
    return frozenset(field.name for field in fields(kind))
