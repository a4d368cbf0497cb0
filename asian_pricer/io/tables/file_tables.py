"""The tables of a set of files."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice

from asian_pricer.core.columns import group_rows
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import check_unpacked_size
from asian_pricer.core.messages import Message
from asian_pricer.io.files import arrow_files
from asian_pricer.io.files.sheet_rows import Row
from asian_pricer.io.files.sheets import HEADER_SEARCH_ROWS, InputFile, Sheet
from asian_pricer.io.files.text import read_text
from asian_pricer.io.files.workbooks import is_workbook, read_workbook, unpacked_size
from asian_pricer.io.tables.headers import Headers
from asian_pricer.io.tables.mapping import Mapping
from asian_pricer.io.tables.table_kinds import could_be_a_chain, explain_missing_header, looks_like_number
from asian_pricer.io.tables.tables import Table, find_tables
from asian_pricer.schema.book_request import FileOptions
from asian_pricer.schema.validation import printable

MOST_FILES = 100
_FIGURES_OF_A_TABLE = 8  # more than a title or a note has


@dataclass
class FileTables:
    headers: Headers
    trades: list[Table] = field(default_factory=list)
    market: list[Table] = field(default_factory=list)
    warnings: list[Message] = field(default_factory=list)

    @property
    def tables(self) -> list[Table]:
        return [*self.trades, *self.market]

    @classmethod
    def read(cls, sets: Sequence[Sequence[InputFile]], options: FileOptions, mapping: Mapping) -> list["FileTables"]:
        """Find the tables in each set of files.

        The limits hold for all the sets together.
        """
        files, headers = [file for file_set in sets for file in file_set], Headers(options.columns, mapping)
        if len(files) > MOST_FILES:
            raise InvalidRequestError(
                "files",
                Message(
                    "over_limit",
                    "{count:,} files are more than the limit; give at most {limit}",
                    count=len(files),
                    limit=MOST_FILES,
                ),
            )
        size = sum(map(_unpacked_size, (file.content for file in files if isinstance(file.content, bytes))))
        check_unpacked_size(size)
        folders, titles = [cls(headers) for _ in sets], list[str]()
        for folder, folder_files in zip(folders, sets, strict=True):
            for file in folder_files:
                try:
                    titles += folder._add(file, options)
                except InvalidRequestError as error:
                    if not file.name or len(error.errors) > 1:
                        raise
                    raise type(error)(
                        error.errors[0].field, error.errors[0].message.located(printable(file.name))
                    ) from None
        if options.sheet is not None and options.sheet not in titles:
            fix = (
                f"use one of {', '.join(map(printable, titles[:20]))}"
                if titles
                else "a CSV file has none, so remove this"
            )
            raise InvalidRequestError("sheet", Message("unknown_name", "there is no such sheet; {fix}", fix=fix))
        tables = [table for folder in folders for table in folder.tables]
        headers.check((text, table.kind == "trades") for table in tables for text in table.header)
        return folders

    def separate_chains(self, *, has_other_trades: bool) -> None:
        """Move any option chains from the trades to the market.

        Beside a blotter, a table of several strikes a month with volatilities and no sizes is a chain of quotes.
        """
        chains = [
            table
            for table in self.trades
            if could_be_a_chain(table.header, self.headers) and self._repeats_months(table)
        ]
        if has_other_trades or len(chains) < len(self.trades):
            self.trades = [table for table in self.trades if not any(table is chain for chain in chains)]
            for chain in chains:
                chain.kind = "smiles"
                self.market.append(chain)

    def _repeats_months(self, table: Table) -> bool:
        """Return whether a table has at least two rows for each contract, on average, as a chain of quotes does."""
        keys = {"underlying", "month", "contract", "expiry", "tenor"}
        columns = (
            index
            for index, text in enumerate(table.header)
            if self.headers.recognised_columns([text], of_trades=False) & keys
        )
        return (
            0
            < 2 * len(group_rows([table.labels(index).codes for index in columns], len(table.rows))[1])
            <= len(table.rows)
        )

    def _add(self, file: InputFile, options: FileOptions) -> list[str]:
        """Add a file's tables, and return the names of its sheets."""
        if isinstance(file.content, Sheet):
            sheets = [file.content]
        elif isinstance(file.content, bytes) and arrow_files.is_arrow(file.content):
            sheets = [arrow_files.read_arrow(file.name, file.content)]
        elif isinstance(file.content, bytes) and is_workbook(file.content):
            sheets = read_workbook(file.name, file.content)
        else:
            sheets = [read_text(file.name, bytes(file.content), options.encoding, self.headers.count_recognised)]
        tables_by_sheet = [(sheet, find_tables(sheet, self.headers)) for sheet in sheets]
        if not any(tables for _, tables in tables_by_sheet):
            first_rows = [cells for sheet in sheets for _, cells in islice(sheet.rows, HEADER_SEARCH_ROWS)]
            raise InvalidRequestError("body", explain_missing_header(first_rows, self.headers))
        if file.is_market:
            kept = ((sheet, tables, [*filter(self._keep_in_market, tables)]) for sheet, tables in tables_by_sheet)
            tables_by_sheet = [(sheet, of_market) for sheet, tables, of_market in kept if of_market or not tables]
        names = [sheet.name for sheet in sheets if sheet.name]
        blotters = [sheet for sheet, tables in tables_by_sheet if any(table.kind == "trades" for table in tables)]
        chosen = [sheet for sheet in blotters if sheet.name == options.sheet] if options.sheet in names else blotters
        if len(chosen) > 1:
            titles = ", ".join(printable(sheet.name) for sheet in chosen[:20])
            raise InvalidRequestError(
                "sheet",
                Message("wrong_table", "more than one sheet holds trades; set sheet to one of {titles}", titles=titles),
            )
        for sheet, tables in tables_by_sheet:
            self.warnings += sheet.warnings
            self.trades += [
                table
                for table in tables
                if table.kind == "trades" and any(sheet is chosen_sheet for chosen_sheet in chosen)
            ]
            self.market += [table for table in tables if table.kind != "trades" and table.rows]
            if any(not table.rows for table in tables if table.kind != "trades"):
                self.warnings.append(
                    Message(
                        "unread_table", "A table in {where} has a header but no rows.", where=sheet.label or "the file"
                    )
                )
            if tables and not sheet.visible:
                self.warnings.append(
                    Message(
                        "doubtful_rows",
                        "The hidden sheet {sheet} was read too. Delete it if it is out of date.",
                        sheet=printable(sheet.name),
                    )
                )
            if not tables and options.sheet is None and _holds_a_table(sheet.rows):
                why = explain_missing_header(
                    [cells for _, cells in islice(sheet.rows, HEADER_SEARCH_ROWS)], self.headers
                )
                self.warnings.append(
                    Message(
                        "unread_table", "The sheet {sheet} was not read: {why}.", sheet=printable(sheet.name), why=why
                    )
                )
            elif tables and _holds_a_table(title := tables[0].title):
                where = f"{tables[0].where(title[0][0])} to {title[-1][0]}"
                self.warnings.append(
                    Message(
                        "unread_table",
                        "{where} were not read: {reason}.",
                        where=where,
                        reason=explain_missing_header([cells for _, cells in title], self.headers),
                    )
                )
        return names

    def _keep_in_market(self, table: Table) -> bool:
        """Return whether a table of a market's file is to be read.

        A file that is sent as a market never supplies trades.
        """
        if table.kind == "trades" and could_be_a_chain(table.header, self.headers):
            table.kind = "smiles"
        elif table.kind == "trades":
            self.warnings.append(
                Message(
                    "unread_table",
                    "{where} starts a table of trades, which was not read, since its file was sent as a market.",
                    where=table.where(table.number),
                )
            )
        return table.kind != "trades"


def _holds_a_table(rows: Iterable[Row]) -> bool:
    """Return whether the first rows have enough numbers to be a table."""
    figures = [
        cell
        for _, cells in islice(rows, HEADER_SEARCH_ROWS)
        for cell in cells
        if cell != "" and looks_like_number(cell)
    ]
    return len(figures) > _FIGURES_OF_A_TABLE


def _unpacked_size(data: bytes) -> int:
    return arrow_files.unpacked_size(data) if arrow_files.is_arrow(data) else unpacked_size(data)
