"""Tables of spots, futures, monthly averages and forwards, with their volatilities."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from asian_pricer.core.columns import Labels, as_labels, choose, distinct_values, is_given
from asian_pricer.core.limits import limits
from asian_pricer.core.messages import Message
from asian_pricer.io.market.builders import Quotes, UnderlyingDraft
from asian_pricer.io.market.market_reader import Columns, LongRow, MarketReader
from asian_pricer.io.tables.cell_reader import SPOT, CellError, CellReader, PeriodCell, lacks_percent_sign
from asian_pricer.io.tables.headers import Heading, key_of
from asian_pricer.io.tables.table_kinds import SPOT_WORDS, looks_like_number
from asian_pricer.io.tables.tables import Table
from asian_pricer.io.tables.vendor_names import canonical_name, product_of, read_contract
from asian_pricer.io.tables.wide import NAMES_VOLATILITY, WideColumn
from asian_pricer.resolve.units import conversion_factor
from asian_pricer.schema.periods import period_of, read_period
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import printable

_OF_THE_UNDERLYING = (
    *("mean_reversion", "dividend_yield", "calendar", "spot_lag", "lot_size", "unit", "currency"),
    *("current_month", "volatility_of"),
)
PRICE_COLUMNS = (
    "underlying contract month year expiry option_expiry date tenor prompt price bid ask volatility bid_volatility "
    f"ask_volatility {' '.join(_OF_THE_UNDERLYING)}"
)
_HIGHEST_VOLATILITY = 1.5


class PriceReader(MarketReader):
    def read(self, table: Table) -> None:
        columns = self._find_columns(table, PRICE_COLUMNS)
        self._find_prompts(table, columns)
        quoted = Heading("volatility" if table.wide and self._holds_volatilities(table) else "price")
        wide = {
            index: column._replace(axis=column.axis.replace("tenor", "prompt"), heading=column.heading or quoted)
            for index, column in table.wide.items()
        }
        for draft, row in self._named_rows(table, columns, wide):
            self._add_quote(draft, row)

    def _find_prompts(self, table: Table, columns: Columns) -> None:
        """Mark the column, if any, that gives the delivery dates of forwards.

        A column of times that also says Spot or Cash gives the delivery of forwards, as tenors do.
        """
        for name in ("tenor", "month", "expiry", "date"):
            if name in columns and "prompt" not in columns:
                cells = table.labels(columns[name][0]).values
                if name == "tenor" or any(key_of(cell) in SPOT_WORDS for cell in cells):
                    columns["prompt"] = columns.pop(name)[0], Heading("prompt")

    def _holds_volatilities(self, table: Table) -> bool:
        """Go by the table's name, by percent signs, or by small numbers for underlyings that have prices already."""
        cells = [
            cell
            for index in table.wide
            for cell in table.labels(index).values[:50]
            if cell != "" and looks_like_number(cell)
        ]
        if NAMES_VOLATILITY.search(table.caption) or not all(map(lacks_percent_sign, cells)):
            return True
        is_small = all(
            re.match(r"[01]?[.,]", str(cell)) and float(str(cell)[0].strip(".,") or 0) < _HIGHEST_VOLATILITY
            for cell in cells
        )
        return is_small and any(canonical_name(column.value) in self._reading.drafts for column in table.wide.values())

    def _named_rows(
        self, table: Table, columns: Columns, wide: dict[int, WideColumn]
    ) -> Iterator[tuple[UnderlyingDraft, LongRow]]:
        """Yield the rows of the valuation date that some trade may read, each with its underlying."""
        if "month" in columns and "year" in columns:
            columns["month"] = columns["month"][0], Heading("contract")  # as text, to be joined to its year
        day = self._day_of(table, columns)
        by_column = {index: name for index, column in wide.items() if (name := self._owner_of_column(column))}
        owners = Labels.constant(None, len(table.rows)) if by_column else self._owners_of_rows(table, columns)
        names = [*distinct_values(owners), *by_column.values()]
        self._market.unused |= dict.fromkeys(name for name in names if not self._demand.wants(name))
        table.unneeded |= by_column.keys()
        for is_normal in sorted({self._demand.is_normal(name) for name in names if self._demand.wants(name)}):

            def is_read(name: str | None, is_normal: bool = is_normal) -> bool:
                return name is None or (self._demand.wants(name) and self._demand.is_normal(name) == is_normal)

            rows = owners.where(is_read)
            cells = self._cell_reader(table, columns, rows)
            cells.volatility_is_a_ratio = not is_normal
            owner_of = dict(zip(cells.table.row_numbers.tolist(), owners[rows].tolist(), strict=True))
            chosen = {index: column for index, column in wide.items() if is_read(by_column.get(index))}
            for row in self._read_rows(cells, columns, chosen):
                if row.cells.pop("date", day) == day:
                    name = owner_of[row.number] or self._owner_in(row.cells)
                    if self._settle_time(draft := self._draft_of(name), row):
                        yield draft, row

    def _read_rows(self, cells: CellReader, columns: Columns, wide: dict[int, WideColumn]) -> Iterator[LongRow]:
        return self._long_rows(cells, columns, wide)

    def _day_of(self, table: Table, columns: Columns) -> str | None:
        """Return the latest date of the table up to the valuation date, which is the table's if it has none yet."""
        if "date" not in columns:
            return None
        dates = as_labels(self._cell_reader(table, columns).read(*columns["date"]))
        if (unread := dates.where(lambda day: day is not None and type(day) is not str)).any():
            self.warnings.append(
                Message(
                    "unread_cell",
                    "{where}: the date in {rows} cannot be read, so it was left out.",
                    where=table.sheet.label,
                    rows=table.name_rows(unread),
                )
            )
        if not (days := {day for day in dates.values if type(day) is str}):
            return None
        today = self._market.valuation_date = self._market.valuation_date or max(days)
        if (day := max((day for day in days if day <= today), default=min(days))) != today:
            self.warnings.append(
                Message(
                    "mixed_dates",
                    "The prices of {where} are of {day}, not the valuation date.",
                    where=table.sheet.label,
                    day=day,
                )
            )
        return day

    def _owner_of_column(self, column: WideColumn) -> str | None:
        named = self._owner_in({column.axis: self._headers.mapping.rename(column.value)})
        return named if column.axis in ("underlying", "contract") else None

    def _owners_of_rows(self, table: Table, columns: Columns) -> Labels:
        """Return each row's underlying. A row that names none has the one that the table is named after."""
        owners = Labels.constant(None, len(table.rows))
        for name in filter(columns.__contains__, ("underlying", "contract", "month")):
            if not (named := is_given(owners)).all():
                owners = as_labels(
                    choose(named, owners, table.labels(columns[name][0]).map(partial(self._owner_of_cell, name)))
                )
        unnamed = ~is_given(owners)
        return owners.put(unnamed, self._underlying_of(table, "") or "underlying") if unnamed.any() else owners

    def _owner_of_cell(self, column: str, cell: Any) -> str | None:
        return self._owner_in({column: str(self._headers.mapping.respell(column, cell))}) or None

    def _owner_in(self, cells: Json) -> str:
        """Return the underlying that a row names, in whichever column it does, or a blank."""
        for name in ("underlying", "contract", "month"):
            if text := cells.get(name):
                code = read_contract(text, self._market.valuation_date or "2020")
                if code and code.symbol and (name != "month" or product_of(code.symbol)):
                    return code.symbol
                if name == "underlying" or (
                    name == "contract" and not code and not looks_like_number(text) and text.lower() not in SPOT_WORDS
                ):
                    return str(text)
        return ""

    def _draft_of(self, written: str) -> UnderlyingDraft:
        """Return the draft of the underlying that a name means, starting one if it is new."""
        if (key := canonical_name(written)) not in self._reading.drafts:
            self._reading.drafts[key] = UnderlyingDraft(product.name if (product := product_of(written)) else written)
        return self._reading.drafts[key]

    def _settle_time(self, draft: UnderlyingDraft, row: LongRow) -> bool:
        """Leave the row a month, an expiry, a prompt or none of them. Return whether it is of use."""
        cells, today = row.cells, self._market.valuation_date
        if "year" in row.columns and "month" in cells:
            cells["month"] = _join_month(cells["month"], cells.pop("year", None), today)
        for name in ("contract", "underlying"):
            text = cells.pop(name, "")
            if (code := read_contract(text, today)) and (code.symbol or name == "contract"):
                cells.setdefault("month", str(code))
            elif (
                text
                and not cells.keys() & {"month", "expiry", "prompt"}
                and text.lower() not in SPOT_WORDS
                and canonical_name(text) != canonical_name(draft.name)
            ):
                cells["month"] = CellError(
                    "invalid_period", "{text} is not a contract; give one such as CLN27", text=printable(text)
                )
        prompt = cells.get("prompt")
        if (
            product_of(draft.name)
            and type(prompt) is str
            and prompt.endswith("-01")
            and "spot" not in draft.quotes.fields
        ):
            cells["prompt"] = PeriodCell(prompt[:7])
        for name in ("expiry", "prompt"):
            if type(cells.get(name)) is PeriodCell:
                cells.setdefault("month", str(cells.pop(name)))
        label = next((name for name in ("month", "expiry", "prompt") if name in cells), "")
        if type(cells.get(label)) is CellError:
            if label == "prompt" or ("expiry" in row.columns and not product_of(draft.name)):  # no gap would show
                draft.quotes.set("product", cells[label], row.source(label))
            else:
                self.warnings.append(
                    Message(
                        "unread_cell", "{where} was left out: {reason}.", where=row.source(label), reason=cells[label]
                    )
                )
            return False
        if label == "month" and len(period_of(cells["month"]).months) > 1:  # a strip's price is only its months' mean
            row.table.skipped.append((row.number, []))
            return False
        return True

    def _add_quote(self, draft: UnderlyingDraft, row: LongRow) -> Quotes:
        cells = row.cells
        for name, sides in (("price", ("bid", "ask")), ("volatility", ("bid_volatility", "ask_volatility"))):
            if name not in cells and cells.keys() & sides:
                cells[name], row = (
                    _mid(*map(cells.get, sides)),
                    row._replace(
                        columns=row.columns | {name: row.columns[sides[0] if sides[0] in row.columns else sides[1]]}
                    ),
                )
        self._add_fields(draft, row)
        if label := next((name for name in ("month", "expiry") if name in cells), None):
            if len(draft.contracts) > 4 * limits().max_futures:
                raise self._row_error(
                    row.table,
                    row.number,
                    Message(
                        "over_limit", "{name} has too many contracts; remove those not read", name=printable(draft.name)
                    ),
                )
            quotes, names = draft.contract(label, cells[label]), ("expiry", "price", "volatility", "option_expiry")
            draft.says_swaps |= "price" in row.columns and "swap" in key_of(row.table.header[row.columns["price"][0]])
        elif cells.get("prompt", SPOT) != SPOT:
            quotes, names = draft.prompts.setdefault(cells["prompt"], Quotes()), ("price", "volatility", "", "")
        else:
            quotes, names = draft.quotes, ("price", "volatility", "", "")
        for name in filter(cells.__contains__, names):
            quotes.set("spot" if name == "price" and quotes is draft.quotes else name, cells[name], row.source(name))
        return quotes

    def _add_fields(self, draft: UnderlyingDraft, row: LongRow) -> None:
        """Add what the row, or the header of its price, says of the underlying as a whole."""
        product, fields = (
            product_of(draft.name),
            {name: row.cells[name] for name in _OF_THE_UNDERLYING if name in row.cells},
        )
        if "price" in row.cells:
            heading = row.columns["price"][1]
            fields = {name: value for name in ("unit", "currency") if (value := getattr(heading, name))} | fields
        if isinstance(unit := fields.get("unit"), str) and "/" in unit:  # such as USD/bbl
            fields["unit"] = unit = unit.rpartition("/")[2].strip()
        if (
            product
            and unit
            and "lot_size" not in fields
            and (factor := conversion_factor(product.unit, unit, product)) != 1
        ):
            fields["lot_size"] = (
                product.lot * factor
                if factor
                else CellError(
                    "conflicting_fields",
                    "{product} is not priced per {unit}; correct the unit",
                    product=product.name,
                    unit=printable(unit),
                )
            )
        for name, value in fields.items():
            draft.quotes.set(name, value, row.source(name if name in row.cells else "price"))


def _join_month(month: str, year: Any, today: str | None) -> str:
    """Read a month whose year has a column of its own."""
    text = (
        f"{month.removesuffix('.0')}{'-' if month[0].isdigit() else ' '}{year + 2000 * (year < 100):.0f}"
        if type(year) is float
        else month
    )
    period = read_contract(text, today) or read_period(month[:40])
    return (
        str(period)
        if period
        else CellError("invalid_period", '"{text}" is not a month; give one such as Jun-27', text=printable(text))
    )


def _mid(bid: Any, ask: Any) -> Any:
    """Return the mean of a bid and an ask, or the fault of either."""
    if type(bid) is float and type(ask) is float:
        return float(np.mean([bid, ask]))
    return next(
        (side for side in (bid, ask) if type(side) is CellError),
        CellError("missing_column", "give both a bid and an ask, or a price"),
    )
