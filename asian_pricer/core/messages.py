"""The text of an error or a warning, with the code and the parameters that it is written from."""

import math
from collections.abc import Callable, Mapping, Sequence
from string import Formatter
from typing import Any, Self

Parameter = str | int | float | None
UNCODED = "uncoded"  # the code of a plain text, such as one that an earlier release stored
_PARTS_OF_A_REQUEST = ("option.", "market.", "method.")


class Message(str):
    """A sentence for a person, and its `code` and `parameters` for a program. docs/errors.md lists the codes.

    The template is a format string over the parameters. It names a request's field in braces, as {option.period}, or by
    a parameter whose name ends in "field". The sender of a spreadsheet then gets that file's name for it.

    Example:
        >>> message = Message("missing_contract", "{month} is missing; add it to {market.futures}", month="2027-08")
        >>> message
        '2027-08 is missing; add it to market.futures'
        >>> message.code, message.parameters
        ('missing_contract', {'month': '2027-08'})
    """

    code: str
    parameters: dict[str, Parameter]
    _template: str | None  # None where only the text was kept
    _template_for_a_file: str | None

    def __new__(cls, code: str, template: str, /, **parameters: object) -> Self:
        plain = {name: _as_parameter(value) for name, value in parameters.items()}
        return cls._build(_Writer(str).vformat(template, (), plain), code, plain, template)

    @classmethod
    def _build(
        cls, text: str, code: str, parameters: dict[str, Parameter], template: str | None, for_a_file: str | None = None
    ) -> Self:
        message = str.__new__(cls, text)
        message.code, message.parameters = code, parameters
        message._template, message._template_for_a_file = template, for_a_file
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return self._build, (str(self), self.code, self.parameters, self._template, self._template_for_a_file)

    @classmethod
    def of(cls, given: object, code: str = UNCODED) -> Self:
        """Return the message that something is or holds: a message, an exception, or what `as_json` gave.

        Anything else is kept as its text, under `code`.
        """
        if isinstance(given, BaseException) and given.args and isinstance(given.args[0], Message):
            given = given.args[0]
        if isinstance(given, Message):
            return cls._build(given, given.code, given.parameters, given._template, given._template_for_a_file)
        if isinstance(given, Mapping):
            return cls._build(given["message"], given["code"], dict(given["parameters"]), None)
        return cls._build(str(given), code, {}, None)

    def as_json(self) -> dict[str, Any]:
        """Return the message as an item of a reply's `notices`."""
        parameters = {name: value if _fits_json(value) else str(value) for name, value in self.parameters.items()}
        return {"code": self.code, "message": str(self), "parameters": parameters}

    def located(self, where: str) -> Self:
        """Return the message with a place before it, such as a file and a row. A blank place changes nothing."""
        if not where:
            return self
        inner = self.parameters.get("where")
        parameters = self.parameters | {"where": f"{where}: {inner}" if inner else where}
        return self._build(f"{where}: {self}", self.code, parameters, None)

    def followed_by(self, template: str, /, **parameters: object) -> Self:
        """Return the message with more text at its end."""
        more = Message(self.code, template, **parameters)
        first = self._template or self.replace("{", "{{").replace("}", "}}")
        return self._build(self + more, self.code, self.parameters | more.parameters, first + template)

    def with_file_wording(self, template: str) -> Self:
        """Return the message with other words for the sender of a spreadsheet, who cannot use advice in JSON."""
        return self._build(self, self.code, self.parameters, self._template, template)

    def for_a_file(self, name_field: Callable[[str], str]) -> Self:
        """Write the message again for the sender of a spreadsheet. `name_field` gives the file's name for a field."""
        if (template := self._template_for_a_file or self._template) is None:
            return self
        return self._build(_Writer(name_field).vformat(template, (), self.parameters), self.code, self.parameters, None)

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: object) -> Any:
        """Tell pydantic how to validate and write a message.

        In a reply it is text. Validation keeps its code, which that of a plain `str` would drop.
        """
        from pydantic_core import core_schema  # the command's --help loads this file, and must stay quick

        return core_schema.no_info_plain_validator_function(
            cls.of,
            json_schema_input_schema=core_schema.str_schema(),
            serialization=core_schema.plain_serializer_function_ser_schema(str, return_schema=core_schema.str_schema()),
        )


class _Writer(Formatter):
    """Fills a template, and gives each field of a request the name that its reader knows."""

    def __init__(self, name_field: Callable[[str], str]) -> None:
        self._name_field = name_field

    def get_field(self, field_name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> tuple[Any, str]:
        if field_name.startswith(_PARTS_OF_A_REQUEST):
            return self._name_field(field_name), field_name
        value = kwargs[field_name]
        return self._name_field(value) if field_name.endswith("field") else value, field_name


def _as_parameter(value: object) -> Parameter:
    """Return a number as a plain one, and anything else as its text."""
    if hasattr(value, "item"):  # one of NumPy's
        value = value.item()
    return value if value is None or isinstance(value, int | float) else str(value)


def _fits_json(value: Parameter) -> bool:
    return not isinstance(value, float) or math.isfinite(value)
