"""A desk's mapping file: its headers, its spellings and its options, in TOML."""

import re
import tomllib
from dataclasses import dataclass, field
from typing import Any

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.io.tables.column_names import COLUMNS, MARKET_COLUMNS
from asian_pricer.schema.book_request import FileOptions
from asian_pricer.schema.validation import parse, printable

_ANY_COLUMN = ""


@dataclass(frozen=True)
class Mapping:
    columns: dict[str, str] = field(default_factory=dict)
    values: dict[str, dict[str, str]] = field(default_factory=dict)  # by column, then by spelling in lower case
    names: dict[str, str] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, text: str | None) -> "Mapping":
        try:
            tables = tomllib.loads((text or "").lstrip("\ufeff"))
        except (ValueError, RecursionError) as error:
            raise InvalidRequestError(
                "mapping",
                Message("unreadable_file", "this is not TOML ({reason}); correct it", reason=printable(error)),
            ) from None
        columns, values, names, options = (
            _pop_table(tables, name) for name in ("columns", "values", "names", "options")
        )
        options |= tables
        by_column = {name: values.pop(name) for name in [*values] if isinstance(values[name], dict)}
        for name in by_column.keys() - {*COLUMNS, *MARKET_COLUMNS}:
            raise InvalidRequestError(
                "mapping.values",
                Message("unknown_name", "there is no column {name}; use one such as side", name=printable(name)),
            )
        spellings = {
            name: _texts(table, "values") for name, table in (by_column | {_ANY_COLUMN: values}).items() if table
        }
        return cls(_texts(columns, "columns"), spellings, _texts(names, "names"), options)

    def add_to(self, options: FileOptions) -> FileOptions:
        """Return the options with the mapping's as their defaults."""
        given = {
            name: ",".join(map(str, value)) if isinstance(value, list) else value
            for name, value in self.options.items()
        }
        try:
            defaults = parse(FileOptions, given)
        except InvalidRequestError as error:
            raise InvalidRequestError(f"mapping.{error.errors[0].field}", error.errors[0].message) from None
        return defaults.model_copy(update=options.model_dump(exclude_none=True))

    def respell(self, column: str, cell: Any) -> Any:
        """Return a cell in the words that the readers know."""
        key = str(cell).lower()
        for spellings in (self.values.get(column), self.values.get(_ANY_COLUMN) if column != "id" else None):
            if spellings and key in spellings:
                return spellings[key]
        return (
            self.rename(cell) if column in ("underlying", "conversion", "contract") and isinstance(cell, str) else cell
        )

    def rename(self, text: str) -> str:
        """Replace the desk's name of an underlying, or the names of a spread's legs."""
        if not self.names or text.lower() in self.names:
            return self.names.get(text.lower(), text)
        return re.sub(r"[^\s*+/-]+(?: [^\s*+/-]+)*", lambda leg: self.names.get(leg[0].lower(), leg[0]), text[:200])


def _pop_table(tables: dict[str, Any], name: str) -> dict[str, Any]:
    """Take one table out of the mapping file's. It is empty if the file has none."""
    if not isinstance(table := tables.pop(name, {}), dict):
        raise InvalidRequestError(
            f"mapping.{name}", Message("wrong_type", "give a table, which starts with the line [{name}]", name=name)
        )
    return table


def _texts(table: dict[str, Any], name: str) -> dict[str, str]:
    """Return a table of the mapping file whose values must all be text, with its keys in lower case."""
    for key, value in table.items():
        if not isinstance(value, str):
            raise InvalidRequestError(f"mapping.{name}.{printable(key)}", Message("wrong_type", "give text, in quotes"))
    return {key.strip().lower(): value.strip() for key, value in table.items()}
