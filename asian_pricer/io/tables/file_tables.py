"""The tables of a set of files."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import check_unpacked_size
from asian_pricer.io.tables import arrow_files
from asian_pricer.io.tables.headers import Headers
from asian_pricer.io.tables.sheets import InputFile, Sheet
from asian_pricer.io.tables.tables import Table, find_tables, looks_like_number
from asian_pricer.io.tables.text import read_text
from asian_pricer.io.tables.workbooks import is_workbook, read_workbook, unpacked_size
from asian_pricer.schema.book import FileOptions
from asian_pricer.schema.validation import printable

MOST_FILES = 100
_NO_HEADER = (
    "no header row was found; send a JSON object, or a table with columns such as type, strike, expiry, spot, rate, "
    "volatility and fixings. Name headers of your own with the option columns"
)


@dataclass
class FileTables:
    headers: Headers
    trades: list[Table] = field(default_factory=list)
    market: list[Table] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, sets: Sequence[Sequence[InputFile]], options: FileOptions) -> list["FileTables"]:
        """The limits hold for all the sets together."""
        files, headers = [file for file_set in sets for file in file_set], Headers(options.columns)
        if len(files) > MOST_FILES:
            raise InvalidRequestError(
                "files", f"{len(files):,} files are more than the limit; give at most {MOST_FILES}"
            )
        size = sum(map(_unpacked_size, (file.content for file in files if isinstance(file.content, bytes))))
        check_unpacked_size(size)
        folders, titles = [cls(headers) for _ in sets], list[str]()
        for folder, folder_files in zip(folders, sets, strict=True):
            for file in folder_files:
                try:
                    titles += folder._add(file, options)
                except InvalidRequestError as error:
                    if len(files) == 1 or len(error.errors) > 1:
                        raise
                    raise type(error)(
                        error.errors[0].field, f"{printable(file.name)}: {error.errors[0].message}"
                    ) from None
        if options.sheet is not None and options.sheet not in titles:
            fix = (
                f"use one of {', '.join(map(printable, titles[:20]))}"
                if titles
                else "a CSV file has none, so remove this"
            )
            raise InvalidRequestError("sheet", f"there is no such sheet; {fix}")
        tables = [table for folder in folders for table in (*folder.trades, *folder.market)]
        headers.check((text, table.kind == "trades") for table in tables for text in table.header)
        return folders

    def _add(self, file: InputFile, options: FileOptions) -> list[str]:
        """Add a file's tables, and return the names of its sheets."""
        if isinstance(file.content, Sheet):
            sheets = [file.content]
        elif isinstance(file.content, bytes) and arrow_files.is_arrow(file.content):
            sheets = [arrow_files.read_arrow(file.name, file.content)]
        elif isinstance(file.content, bytes) and is_workbook(file.content):
            sheets = read_workbook(file.name, file.content)
        else:
            sheets = [read_text(file.name, bytes(file.content), options.encoding, self.headers)]
        tables_by_sheet = [(sheet, find_tables(sheet, self.headers)) for sheet in sheets]
        if not any(tables for _, tables in tables_by_sheet):
            raise InvalidRequestError("body", _NO_HEADER)
        names = [sheet.name for sheet in sheets if sheet.name]
        blotters = [sheet for sheet, tables in tables_by_sheet if any(table.kind == "trades" for table in tables)]
        chosen = [sheet for sheet in blotters if sheet.name == options.sheet] if options.sheet in names else blotters
        if len(chosen) > 1:
            titles = ", ".join(printable(sheet.name) for sheet in chosen[:20])
            raise InvalidRequestError("sheet", f"more than one sheet holds trades; set sheet to one of {titles}")
        for sheet, tables in tables_by_sheet:
            self.warnings += sheet.warnings
            self.trades += [
                table
                for table in tables
                if table.kind == "trades" and any(sheet is chosen_sheet for chosen_sheet in chosen)
            ]
            self.market += [table for table in tables if table.kind != "trades" and table.rows]
            if any(not table.rows for table in tables if table.kind != "trades"):
                self.warnings.append(f"A table in {sheet.label or 'the file'} has a header but no rows.")
            if tables and not sheet.visible:
                self.warnings.append(
                    f"The hidden sheet {printable(sheet.name)} was read too. Delete it if it is out of date."
                )
            if (
                not tables
                and options.sheet is None
                and sum(looks_like_number(cell) for _, row in islice(sheet.rows, 50) for cell in row) > 8
            ):
                self.warnings.append(
                    f"The sheet {printable(sheet.name)} has no header that is known, and was not read."
                )
        return names


def _unpacked_size(data: bytes) -> int:
    return arrow_files.unpacked_size(data) if arrow_files.is_arrow(data) else unpacked_size(data)
