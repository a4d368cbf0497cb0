"""Tables of smiles: a row for each quote, or a grid by strike, moneyness or delta."""

import re
from collections.abc import Iterator
from datetime import date
from typing import Any

from asian_pricer.core.messages import Message
from asian_pricer.io.market.builders import Quotes, UnderlyingDraft
from asian_pricer.io.market.market_reader import Columns, LongRow
from asian_pricer.io.market.prices import PRICE_COLUMNS, PriceReader
from asian_pricer.io.market.smile_builders import AT_THE_MONEY, SmileDraft, Strike
from asian_pricer.io.tables.cell_reader import SPOT, CellError, CellReader, lacks_percent_sign
from asian_pricer.io.tables.headers import Heading, in_percent, key_of
from asian_pricer.io.tables.notation import Notation
from asian_pricer.io.tables.pillars import Pillar, pillar_of
from asian_pricer.io.tables.tables import Table
from asian_pricer.io.tables.vendor_names import product_of
from asian_pricer.io.tables.wide import WideColumn
from asian_pricer.resolve.products import FIRST_RULED_MONTH
from asian_pricer.schema.periods import read_period
from asian_pricer.schema.validation import printable

_POINT = ("strike", "moneyness", "delta", "type")
_CONVENTIONS = {"delta_type": "delta", "premium_adjusted": "premium_adjusted"}
# Beside one strike, any other price is more likely the option's.
_UNDERLYINGS_PRICE = re.compile("(?:forward|fwd|futures?|spot)(?:price)?")
_STEEPEST = 4.0  # a smile's highest volatility over its lowest
_LARGEST_SHARE = 5.0  # a larger moneyness is in percent
_ANY_NUMBER = Notation(".", True, None, [], {})  # a delta has no thousands, so either mark is decimal


class SmileReader(PriceReader):
    def read(self, table: Table) -> None:
        columns, wide = self._columns_of(table)
        smiles: dict[int, tuple[SmileDraft, Any]] = {}
        for draft, row in self._named_rows(table, columns, wide):
            point, value = _take_point(row), _take_volatility(row)
            if value == 0 and (not isinstance(point, Pillar) or point.field == "values"):
                self.warnings.append(
                    Message(
                        "unread_cell",
                        "{where} is 0, so that quote was left out of its smile.",
                        where=row.source("volatility"),
                    )
                )
            elif value is not None and (quotes := self._locate(draft, row)):
                source = table.where(row.number)
                quotes.smile = smile = quotes.smile or SmileDraft(source)
                smile.conventions |= {
                    name: row.cells[column] for column, name in _CONVENTIONS.items() if column in row.cells
                }
                smile.add(point, value, source)
                smiles[id(smile)] = smile, quotes.fields.get("price", draft.quotes.fields.get("spot"))
        for smile, price in smiles.values():
            self.warnings += _doubts(smile, price)

    def _columns_of(self, table: Table) -> tuple[Columns, dict[int, WideColumn]]:
        """Return a table's plain columns, and those of a grid of quotes."""
        columns = self._find_columns(table, f"{PRICE_COLUMNS} {' '.join((*_POINT, *_CONVENTIONS))}")
        if "tenor" in columns:
            columns["prompt"] = columns.pop("tenor")[0], Heading("prompt")
        axes = {column.axis for column in table.wide.values()}
        unread = {"volatility", *(_POINT if axes & {*_POINT} else ())} if axes else set()
        if not axes & {*_POINT}:
            prices = (index for index, text in enumerate(table.header) if _UNDERLYINGS_PRICE.fullmatch(key_of(text)))
            table.unneeded |= {columns.pop(name)[0] for name in ("price", "bid", "ask") if name in columns}
            if (index := next(prices, None)) is not None:
                columns["price"] = index, Heading("price")
        table.unneeded |= {columns.pop(name)[0] for name in unread & columns.keys() if name != "volatility"}
        wide = {}
        for index, column in table.wide.items():
            is_skew = column.axis == "delta" and (pillar := pillar_of(column.value)) and pillar.field != "values"
            wide[index] = WideColumn(
                column.axis.replace("tenor", "prompt"), column.value, Heading("skew" if is_skew else "volatility")
            )
        return {name: column for name, column in columns.items() if name not in unread}, wide

    def _read_rows(self, cells: CellReader, columns: Columns, wide: dict[int, WideColumn]) -> Iterator[LongRow]:
        """Yield a table's quotes, one to a row.

        A risk reversal of 0.5 shows no unit, so it has that of the volatility at the money.
        """
        table, rows = cells.table, [*self._long_rows(cells, columns, wide)]
        middle = next((index for index, column in wide.items() if pillar_of(column.value) == AT_THE_MONEY), None)
        positions = {number: position for position, number in enumerate(table.row_numbers.tolist())}
        for row in rows:
            if (value := row.cells.pop("skew", None)) is not None:
                if middle is None:
                    raise self._row_error(
                        table,
                        table.number,
                        Message("invalid_smile", "risk reversals and butterflies need a column ATM; add it"),
                    )
                index, written = row.columns["skew"][0], table.rows[positions[row.number]][1]
                if type(value) is float and value and lacks_percent_sign(written[index]):
                    if in_percent(table.header[index]) or middle in table.notes:
                        value /= 100
                    elif middle < len(written) and not lacks_percent_sign(written[middle]):
                        value = CellError(
                            "ambiguous_notation", "{value:g} could be {value:g}%; add % to it, as ATM has", value=value
                        )
                row.cells["volatility"] = value
            yield row

    def _locate(self, draft: UnderlyingDraft, row: LongRow) -> Quotes | None:
        """Return the contract, or the spot's expiry, that a quote belongs to."""
        cells, has_spot = row.cells, "spot" in draft.quotes.fields and not draft.contracts
        if not has_spot and (draft.contracts or "month" in cells or product_of(draft.name)):
            return self._locate_contract(draft, row)
        when: Any = cells.get("option_expiry", cells.get("expiry", cells.get("prompt", SPOT)))
        if not has_spot and "price" in cells:
            draft.quotes.set("spot", cells["price"], row.source("price"))
        elif not has_spot:
            return self._warn_of_no_price(draft, row)
        if when == SPOT or type(when) is CellError:
            message = (
                when
                if type(when) is CellError
                else Message("invalid_smile", "a spot's smile needs an expiry or a tenor; add one")
            )
            draft.quotes.set("product", CellError.of(message), row.source())
            return None
        self._add_fields(draft, row)
        return draft.prompts.setdefault(when, Quotes())

    def _locate_contract(self, draft: UnderlyingDraft, row: LongRow) -> Quotes | None:
        """Return the contract that a row's smile belongs to, or None with a warning."""
        cells = row.cells
        if "month" in cells:
            quotes = draft.find_contract("month", cells["month"])
        else:
            days = {cells.get(name) for name in ("expiry", "option_expiry", "prompt")} - {None}
            quotes = next(
                (quotes for quotes in draft.contracts if days.intersection(_expiries(quotes, draft.name))), None
            )
        if quotes is None:
            if "price" in cells and cells.keys() & {"month", "expiry"}:
                return self._add_quote(draft, row)
            if "month" not in cells and draft.contracts:
                self.warnings.append(
                    Message(
                        "unread_cell",
                        "{where} was left out: no future expires then; give its month.",
                        where=row.source(),
                    )
                )
                return None
            return self._warn_of_no_price(draft, row)
        if "expiry" in cells and (expiry := cells.pop("expiry")) != _expiries(quotes, draft.name)[0]:
            cells.setdefault("option_expiry", expiry)
        for name in filter(cells.__contains__, ("price", "option_expiry")):
            quotes.set(name, cells[name], row.source(name))
        self._add_fields(draft, row)
        return quotes

    def _warn_of_no_price(self, draft: UnderlyingDraft, row: LongRow) -> Quotes | None:
        self.warnings.append(
            Message(
                "unread_cell",
                "Some smiles of {name} in {where} have no price to go with them, and were not used.",
                name=printable(draft.name),
                where=row.table.sheet.label,
            )
        )
        return None


def _take_volatility(row: LongRow) -> Any:
    value, bid, ask = (row.cells.pop(name, None) for name in ("volatility", "bid_volatility", "ask_volatility"))
    return (bid + ask) / 2 if value is None and type(bid) is type(ask) is float else value


def _take_point(row: LongRow) -> Pillar | Strike | CellError:
    strike, moneyness, delta, kind = (row.cells.pop(name, None) for name in _POINT)
    if type(strike) is float:
        return Strike(strike, type=kind)
    if type(moneyness) is float:
        return Strike(moneyness / 100 if moneyness > _LARGEST_SHARE else moneyness, is_moneyness=True, type=kind)
    return (
        _delta(delta, kind)
        or strike
        or moneyness
        or CellError("invalid_smile", "give this quote a strike, or a delta such as 25P, ATM or -0.25")
    )


def _delta(text: str | None, kind: str | None) -> Pillar | None:
    """Read a delta such as 25P or -0.25, or 25 beside the type put."""
    if (
        pillar := pillar_of(kind)
        or (None if kind == "put" and re.fullmatch("[0-9]+ ?[dD]", text or "") else pillar_of(text))
    ) or text is None:
        return pillar
    try:
        number = _ANY_NUMBER.number(text.rstrip("dD ").replace(",", "."))
    except ValueError:
        return None
    number /= 100 if abs(number) >= 1 else 1
    return Pillar("values", -abs(number) if kind == "put" else number)


def _doubts(smile: SmileDraft, price: Any) -> Iterator[Message]:
    """Warn of a smile whose volatilities or strikes may have been meant otherwise."""
    whole = [value for point, value in smile.quotes.items() if isinstance(point, Strike) or point.field == "values"]
    if len(whole) == len(smile.quotes) > 0 and max(whole) > _STEEPEST * min(whole):
        yield (
            Message(
                "assumed_notation",
                "{source}: this smile runs from {lowest:g} to {highest:g}. Each was taken as a whole volatility, "
                "not as a spread over ATM.",
                source=smile.source,
                lowest=min(whole),
                highest=max(whole),
            )
        )
    strikes = [point.level for point in smile.quotes if isinstance(point, Strike) and not point.is_moneyness]
    if type(price) is float and {1, 100} & {*strikes[1:-1]} and not min(strikes) <= price <= max(strikes):
        yield Message(
            "assumed_notation",
            "{source}: these were taken as strikes, and the price is {price:g}. For moneyness, add % to them.",
            source=smile.source,
            price=price,
        )


def _expiries(contract: Quotes, name: str) -> list[Any]:
    """Return a future's expiry, and that of its options."""
    expiry, product = contract.fields.get("expiry"), product_of(name)
    if expiry is None and product and (period := read_period(str(contract.fields.get("month")))):
        expiry = str(product.expiry(period.months[0])) if period.months[0] >= FIRST_RULED_MONTH else None
    is_day = isinstance(expiry, str) and re.fullmatch(r"2[01]\d\d-\d\d-\d\d", expiry)
    ruled = str(product.option_expiry(date.fromisoformat(str(expiry)))) if product and is_day else None
    return [expiry, contract.fields.get("option_expiry", ruled)]
