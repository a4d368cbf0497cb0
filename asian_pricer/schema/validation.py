"""Turns pydantic's errors into ones that name the user's field and the fix."""

from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from asian_pricer.core.errors import FieldError, InvalidRequestError
from asian_pricer.core.messages import Message

_Model = TypeVar("_Model", bound=BaseModel)
_MOST_ERRORS = 20
_LONGEST_KEY = 80
_BOUNDS = ("gt", "ge", "lt", "le", "min_length", "max_length", "expected")
_MESSAGES = {
    "missing": Message("missing_field", "this field is required; add it"),
    "float_type": Message("wrong_type", "give a number"),
    "finite_number": Message("invalid_value", "give a finite number, not NaN or infinity"),
    "int_type": Message("wrong_type", "give a whole number"),
    "bool_type": Message("wrong_type", "give true or false"),
    "list_type": Message("wrong_type", "give a list"),
    "model_type": Message("wrong_type", "give an object"),
    "dict_type": Message("wrong_type", "give an object"),
    "string_type": Message("wrong_type", "give text"),
}
# By the label of a union's branch for numbers: what its other branches take.
_OBJECTS: dict[int | str, str] = {
    "<quote>": 'a curve such as {"at": [1, 2], "values": [0.04, 0.05]}',
    "<volatility>": 'a curve such as {"at": [1, 2], "values": [0.3, 0.28]}, or smiles as {"smiles": [...]}',
    "<future volatility>": 'a smile such as {"strikes": [70, 80], "values": [0.34, 0.3]}',
}


def parse(model: type[_Model], data: Any) -> _Model:
    """Validate plain data, or raise InvalidRequestError."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InvalidRequestError.of(explain_errors(model, error)) from None


def explain_errors(model: type[BaseModel], error: ValidationError) -> tuple[FieldError, ...]:
    details = error.errors(include_url=False)[:_MOST_ERRORS]
    return tuple(_explain(model, detail) for detail in details)


def printable(text: object) -> str:
    """Return a user's text, cut short and safe to encode."""
    return str(text)[:_LONGEST_KEY].encode(errors="replace").decode()


def _explain(model: type[BaseModel], detail: ErrorDetails) -> FieldError:
    kind = detail["type"]
    *parents, last = detail["loc"] or ("",)
    path = [part for part in parents if not _is_label(part)]
    if kind == "extra_forbidden" or not _is_label(last):
        path.append(last)
    field = ".".join(map(printable, path))
    if kind == "extra_forbidden":
        return FieldError(field, _unknown_field(model, path))
    if kind in ("float_type", "int_type"):
        return FieldError(field, _instead_of_a_number(_MESSAGES[kind], detail["input"], last))
    return FieldError(field, _MESSAGES.get(kind) or _message_of(detail))


def _message_of(detail: ErrorDetails) -> Message:
    """Return the message of one of our validators, or pydantic's own with its bounds as parameters."""
    context = detail.get("ctx", {})
    if isinstance(error := context.get("error"), ValueError):
        return Message.of(error, "invalid_value")
    if detail["type"] == "too_short":
        return Message("wrong_length", "give at least {least}", least=context["min_length"])
    if detail["type"] == "too_long":
        return Message("over_limit", "give at most {limit:,}", limit=context["max_length"])
    text = detail["msg"].replace("Input should be", "give a value that is", 1)
    code = "wrong_type" if detail["type"].endswith("_type") else "invalid_value"
    bounds = {name: context[name] for name in _BOUNDS if name in context}
    return Message(code, text.replace("{", "{{").replace("}", "}}"), **bounds)


def _instead_of_a_number(wanted: Message, given: object, last: int | str) -> Message:
    """Add to a request for a number what else a field takes, or what is wrong with its JSON."""
    if isinstance(given, str) and any(character.isdigit() for character in given):
        message = wanted.followed_by(", without quotes")
    elif isinstance(given, list):
        message = (
            wanted.followed_by(", or {form}", form=_OBJECTS[last])
            if last in _OBJECTS
            else wanted.followed_by(", not a list")
        )
    else:
        return wanted
    return message.with_file_wording(wanted)


def _is_label(part: int | str) -> bool:
    """Return whether a part of pydantic's location is one of its own labels.

    Union branches and dictionary keys are labelled in a location, but the user never wrote them.
    """
    return isinstance(part, str) and (part == "[key]" or (part.startswith("<") and part.endswith(">")))


def _unknown_field(model: type[BaseModel], path: list[int | str]) -> Message:
    """Say that a field is unknown, and name the nearest known one if there is any."""
    owners = [model]
    for part in path[:-1]:
        if isinstance(part, str):
            fields = [owner.model_fields[part] for owner in owners if part in owner.model_fields]
            owners = [owner for field in fields for owner in _models_in(field.annotation)]
    name = printable(path[-1])
    known = sorted({field for owner in owners for field in owner.model_fields} - {name})
    if close := get_close_matches(name.lower(), known, n=1):
        return Message("unknown_field", "unknown field; did you mean {suggestion}?", suggestion=close[0])
    return Message("unknown_field", "unknown field; remove it")


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """Yield the models that a type holds."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
