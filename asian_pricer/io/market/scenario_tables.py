"""Stress scenarios as a table, with a row for each underlying or contract that a scenario moves."""

from unicodedata import normalize

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.io.market.market_reader import MarketReader, MarketReading
from asian_pricer.io.market.markets import MarketTables
from asian_pricer.io.market.requirements import Demand
from asian_pricer.io.tables.cell_reader import CellError
from asian_pricer.io.tables.headers import Headers, Heading, in_percent
from asian_pricer.io.tables.tables import Table
from asian_pricer.io.tables.unmapped import unread_market_columns
from asian_pricer.schema.book_request import FileOptions
from asian_pricer.schema.reply import Json

_MOVES = ("price", "volatility")


def read_scenario_table(table: Table, headers: Headers, options: FileOptions, warnings: list[Message]) -> list[Json]:
    reader = _ScenarioReader(MarketReading(MarketTables(), headers, options, Demand(), warnings))
    reader.read(table)
    warnings += unread_market_columns(table, headers)
    return [*reader.scenarios.values()]


class _ScenarioReader(MarketReader):
    def __init__(self, reading: MarketReading) -> None:
        super().__init__(reading)
        self.scenarios: dict[str, Json] = {}

    def read(self, table: Table) -> None:
        table.kind, table.wide = "scenarios", {}
        columns = self._find_columns(table, "scenario underlying month price volatility")
        if not columns.keys() >= {"scenario", "underlying"} or not columns.keys() & _MOVES:
            raise InvalidRequestError(
                "scenarios",
                Message(
                    "missing_column",
                    "{where}: give the columns scenario, underlying, and price or volatility",
                    where=table.where(table.number),
                ),
            )
        for name in columns.keys() & _MOVES:
            index = columns[name][0]
            if in_percent(table.header[index]):
                raise self._row_error(
                    table,
                    table.number,
                    Message(
                        "invalid_value", "give each move as a decimal or with its own %, and take % out of the header"
                    ),
                )
            columns[name] = index, Heading("skew")  # any number of either sign, as it is written
        for row in self._long_rows(self._cell_reader(table, columns), columns):
            cells = row.cells
            if faults := [name for name in columns if type(cells.get(name)) is CellError]:
                raise InvalidRequestError("scenarios", Message.of(cells[faults[0]]).located(row.source(faults[0])))
            if not cells.keys() >= {"scenario", "underlying"}:
                raise self._row_error(
                    table, row.number, Message("missing_column", "give this row its scenario and its underlying")
                )
            key = normalize("NFKC", str(cells["scenario"])).casefold()  # Glut and GLUT are one scenario
            scenario = self.scenarios.setdefault(key, {"name": cells["scenario"], "price": {}, "volatility": {}})
            for name in cells.keys() & _MOVES:
                holder = scenario[name].setdefault(cells["underlying"], {}) if "month" in cells else scenario[name]
                if (
                    not isinstance(holder, dict)
                    or holder.setdefault(cells.get("month", cells["underlying"]), cells[name]) != cells[name]
                ):
                    raise self._row_error(
                        table,
                        row.number,
                        Message("repeated_value", "this scenario moves that {name} already; keep one", name=name),
                    )
        table.read_as = {index: name for name, (index, _) in columns.items()}
