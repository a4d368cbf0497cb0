"""A market from tables of prices, fixings, rates and correlations."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import Any

from asian_pricer.books.book import FileOptions
from asian_pricer.books.files.cells import AmbiguousError
from asian_pricer.books.files.headers import IGNORE, Headers, Heading, key_of
from asian_pricer.books.files.readers import Cells, Period, Unread
from asian_pricer.books.files.tables import Table, is_figure
from asian_pricer.common.errors import InvalidRequestError
from asian_pricer.common.limits import limits
from asian_pricer.resolve.products import product_named
from asian_pricer.schema.periods import period_of, read_period
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import printable

# The codes of FRED and the EIA. All but the last two are spot prices.
_SERIES = {"DCOILWTICO": "WTI", "RWTC": "WTI", "DCOILBRENTEU": "BRENT", "RBRTE": "BRENT", "DHHNGSP": "NG"}
_SERIES |= {"RNGWHHD": "NG", "DEXUSEU": "EURUSD", "RCLC1": "WTI"}
_GAPS = {".", "-", "n/a", "na", "#n/a", "nan", "null", "nd", "--", "holiday", "closed"}
_TENOR = re.compile(r"(?i)([0-9.]+) ?(d|w|m|y)[a-z]*")
_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}
_NOT_PRICES = re.compile("open|high|low|change|chg|volume|openinterest|oi|weekday|source|notes?|comments?")
_ONLY = ""  # the name of the one underlying of a book that gives it none


@lru_cache(maxsize=4096)
def identity(name: str) -> str:
    """The same for every way to write an underlying's name."""
    return product.name if (product := product_named(key := key_of(name))) else key.upper()


@dataclass
class TabledMarket:
    """In the fields of a request's market."""

    valuation_date: str | None = None
    rate: Any = None
    underlyings: Json = field(default_factory=dict)
    correlations: list[Json] = field(default_factory=list)
    histories: dict[str, dict[str, float | None]] = field(default_factory=dict)  # by identity
    sources: dict[str, str] = field(default_factory=dict)  # by field of a request: the cell that it came from

    def spelling(self, name: str) -> str | None:
        wanted = identity(name)
        return next((known for known in self.underlyings if identity(known) == wanted), None)

    def history_for(self, terms: Json, name: str | None) -> Json | None:
        """The part that a row's average has read, if it has begun."""
        history = self.histories.get(identity(name or _ONLY), {})
        today = terms.get("valuation_date", self.valuation_date)
        start = str(period_of(terms["period"]).months[0].day(1)) if "period" in terms else terms.get("start")
        if not history or not isinstance(start, str) or not isinstance(today, str) or start > today:
            return None
        return {"prices": {day: price for day, price in history.items() if start <= day <= today}}

    def fields(self) -> Json:
        named = {name: dict(own) for name, own in self.underlyings.items()}
        for name, own in named.items():
            if history := self.histories.get(identity(name)):
                days = sorted(day for day in history if day <= (self.valuation_date or day))[-limits().max_fixings :]
                own["past_fixings"] = {"prices": {day: history[day] for day in days}}
        given: Json = {"underlyings": named, "correlations": self.correlations if named else []}
        given |= {"valuation_date": self.valuation_date, "rate": self.rate}
        return {name: value for name, value in given.items() if value not in (None, {}, [])}


class MarketReader:
    """Adds tables to a market. `traded` are the names that the trades give to their underlyings."""

    def __init__(self, market: TabledMarket, headers: Headers, options: FileOptions, traded: set[str]) -> None:
        self._market, self._headers, self._options, self._traded = market, headers, options, traded
        self.warnings: list[str] = []

    def read(self, table: Table) -> None:
        """Prices must come first, since the others need their names and their date."""
        if table.kind == "smiles":
            raise self._refusal(
                table, table.number, "a smile cannot be priced with yet; give one volatility a contract"
            )
        read = {"prices": self._prices, "fixings": self._fixings, "rates": self._rates}
        read.get(table.kind, self._correlations)(table)

    def _refusal(self, table: Table, number: int, message: str) -> InvalidRequestError:
        return InvalidRequestError("files", f"{table.where(number)}: {message}")

    def _columns(self, table: Table, wanted: str, more: dict[int, Heading] | None = None) -> dict[Any, list[Any]]:
        """By name; and by place, those of `more`."""
        found = [(self._headers.heading(text, of_trades=False), place) for place, text in enumerate(table.header)]
        chosen: dict[Any, tuple[int, Heading]] = {place: (place, heading) for place, heading in (more or {}).items()}
        for heading, place in sorted(
            (pair for pair in found if pair[0]), key=lambda pair: (pair[0] and pair[0].rank) or 0
        ):
            if heading and heading.name in wanted.split():
                chosen.setdefault(heading.name, (place, heading))
        notation = Cells.notation_of(
            [(table, place, heading.name) for place, heading in chosen.values()], self._options
        )
        self.warnings += notation.warnings
        cells, table.read_as = Cells(table, notation, self.warnings), {at: own.name for at, own in chosen.values()}
        return {key: cells.values(place, heading) for key, (place, heading) in chosen.items()}

    def _rows(self, table: Table, columns: dict[Any, list[Any]], *needed: str) -> Iterator[tuple[int, dict[Any, Any]]]:
        for (number, cells), *values in zip(table.rows, *columns.values(), strict=True):
            row = {name: value for name, value in zip(columns, values, strict=True) if value is not None}
            if any(cell != "" for cell in cells[len(table.header) :]):
                raise self._refusal(table, number, "this row has more cells than the header; put quotes around numbers")
            for name in needed:
                if type(row.get(name)) is Unread:
                    raise self._refusal(table, number, row[name])
            yield number, row

    def _prices(self, table: Table) -> None:
        columns = self._columns(table, "underlying contract month price volatility expiry dividend_yield date")
        if days := {day for day in columns.get("date", ()) if type(day) is str}:
            self._market.valuation_date = self._market.valuation_date or max(days)
            day = max((day for day in days if day <= self._market.valuation_date), default=min(days))
            if day != self._market.valuation_date:
                self.warnings.append(f"The prices of {table.sheet.label} are of {day}, not the valuation date.")
        for number, row in self._rows(table, columns, "month", "expiry", "date"):
            if days and row.pop("date", day) != day:
                continue
            name, contract = row.pop("underlying", None), row.pop("contract", None)
            if contract and (code := read_period(contract[:40])):
                row.setdefault("month", contract if len(code.months) > 1 else str(code.months[0]))
                name = name or code.symbol
            elif contract and name and "month" not in row and "expiry" not in row and contract.lower() != "spot":
                raise self._refusal(table, number, f"{printable(contract)} is not a contract; give one such as CLN27")
            elif name and not contract and "month" not in row and (code := read_period(name[:40])) and code.symbol:
                name, row["month"] = code.symbol, str(code.months[0])
            if type(row.get("expiry")) is Period:
                row.setdefault("month", str(row.pop("expiry")))
            if len(period_of(row.get("month", "2000-01")).months) == 1:  # a strip's price is only its months' mean
                self._quote(table, number, name or contract or self._owner(table, ""), row)

    def _quote(self, table: Table, number: int, written: str, row: Json) -> None:
        market, product = self._market, product_named(identity(written))
        name = market.spelling(written) or (product.name if product else written or "underlying")
        own, path = market.underlyings.setdefault(name, {}), f"market.underlyings.{printable(name)}"
        headers = {column: table.header[place] for place, column in table.read_as.items()}
        if label := next((key for key in ("month", "expiry") if key in row), None):
            if "price" in headers and "price" not in row and product:
                return  # a fixing that reads it is refused by name
            for spots in ("spot", "volatility", "dividend_yield"):
                own.pop(spots, None)
            futures, _ = own.setdefault("futures", []), row.pop("dividend_yield", None)
            at = next((at for at, future in enumerate(futures) if future.get(label) == row[label]), len(futures))
            if at == limits().max_futures:
                raise self._refusal(table, number, f"{printable(name)} has over {at} futures; remove those not read")
            futures += [{}] * (at == len(futures))
            own, path = futures[at], f"{path}.futures.{at}"
        elif "futures" in own:
            return
        elif product and "dividend_yield" not in row and "price" in row:
            self.warnings.append(
                f"{table.where(number)} has no month, so {printable(name)} was taken as a spot that grows at the rate. "
                "For futures, give each its month."
            )
        for column in ("month", "expiry", "price", "volatility", "dividend_yield"):
            key, value = "spot" if column == "price" and not label else column, row.get(column)
            if column in headers:
                market.sources.setdefault(f"{path}.{key}", f"{table.where(number)}, {printable(headers[column])}")
            # A cell that cannot be read stays as text, which fails the trades of this underlying alone.
            if value is not None and own.setdefault(key, str(value) if type(value) is Unread else value) != value:
                raise self._refusal(table, number, f"{printable(name)} already has another {column} for this; keep one")

    def _owner(self, table: Table, header: str) -> str:
        """The underlying of a table that has no column for it."""
        known = {*self._market.underlyings, *self._traded}
        title = " ".join(str(cell) for _, cells in table.title for cell in cells)
        for text in (header, table.sheet.name, title, table.sheet.file.rpartition(".")[0] or table.sheet.file):
            if len(named := _mentioned(text, known)) == 1:
                return _ONLY if not known and table.kind == "fixings" else named.pop()
        if len({*map(identity, known)}) > 1:
            mend = f"set columns to {printable(header)}:NAME" if header else "add a column underlying"
            raise self._refusal(
                table, table.number, f"these prices have no name; name the file after theirs, or {mend}"
            )
        if header and not self._headers.heading(header, of_trades=False) and known:
            self.warnings.append(f'"{printable(header)}" was taken as the history of {printable(min(known))}.')
        return min(known, default=_ONLY)

    def _fixings(self, table: Table) -> None:
        headers, known = self._headers, {*map(identity, (*self._market.underlyings, *self._traded))}
        names = headers.names(table.header, of_trades=False)
        series = {
            place: headers.settled(text) or text
            for place, text in enumerate(table.header)
            if text
            and "underlying" not in names
            and (not (heading := headers.heading(text, of_trades=False)) or heading.name == "rate")
            and not _NOT_PRICES.fullmatch(key_of(text))
            and any(cell != "" and is_figure(cell) for cell in table.column(place))
        }
        series = {place: name for place, name in series.items() if name != IGNORE and "price" not in names}
        owners = {place: identity(name) for place, name in series.items()}
        for place, name in series.items():
            if owners[place] not in known:
                mentioned = _mentioned(name, known) | ({f"EUR{name.upper()}"} & known)  # as the ECB writes them
                lone = len(series) == 1 and not headers.settled(table.header[place])
                owners[place] = identity(
                    mentioned.pop() if len(mentioned) == 1 and known else self._owner(table, name) if lone else name
                )
        wanted = {place: Heading("price") for place, owner in owners.items() if owner in (known or {_ONLY})}
        columns = self._columns(
            table, "date underlying price" + " rate" * ("underlying" in names and "price" not in names), wanted
        )
        if "underlying" not in columns and "price" in columns:
            place = next(place for place, name in table.read_as.items() if name == "price")
            owners[place], columns[place] = identity(self._owner(table, table.header[place])), columns.pop("price")
        for place in owners.keys() & columns.keys():
            table.read_as[place] = f"price of {owners[place]}".removesuffix(" of ")
            self._check_series(table.header[place], owners[place])
        for number, row in self._rows(table, columns):
            if type(day := row.pop("date", None)) is not str:
                self.warnings.append(f"{table.where(number)} has no date that can be read, and was left out.")
            elif "underlying" in row:
                name = _SERIES.get(row["underlying"], row["underlying"])
                self._fix(table, number, identity(name), day, row.get("price", row.get("rate")))
            elif "underlying" not in columns:
                for place, price in row.items():
                    self._fix(table, number, owners[place], day, price)

    def _check_series(self, header: str, owner: str) -> None:
        is_spot = header in list(_SERIES)[:-2] or "spot" in header.lower()
        if is_spot and "futures" in self._market.underlyings.get(self._market.spelling(owner) or "", ()):
            self.warnings.append(f'"{printable(header)}" is a spot price, but {owner} fixes on its front future.')

    def _fix(self, table: Table, number: int, owner: str, day: str, price: Any) -> None:
        """What cannot be trusted is a gap, which fails the trades that need it."""
        history = self._market.histories.setdefault(owner, {})
        if price is None or type(price) is Unread or price == 0:
            if price is not None and not any(f'"{gap}"' in str(price).lower() for gap in _GAPS):
                self.warnings.append(f"{table.where(number)} was taken as a day with no price: {price or 'it is 0'}.")
        elif history.setdefault(day, price) != price:
            history[day] = None
            self.warnings.append(f"{table.where(number)} gives a second price for {day}, so neither was used.")

    def _rates(self, table: Table) -> None:
        today, points = self._market.valuation_date, dict[Any, float]()
        columns = self._columns(table, "date tenor")
        days = [day for day in columns.get("date", ()) if type(day) is str]
        if "tenor" not in columns and len(days) > 1 and today and max(days) <= today:  # an exchange rate's history
            table.kind = "fixings"
            return self._fixings(table)
        columns = self._columns(table, "rate " + ("tenor" if "tenor" in columns else "date"))
        for number, row in self._rows(table, columns, "rate", "date"):
            at = self._tenor(table, number, row["tenor"]) if "tenor" in row else row.get("date")
            if at is None or "rate" not in row or points.setdefault(at, row["rate"]) != row["rate"]:
                raise self._refusal(table, number, "give each date or tenor one rate")
        ahead = sorted(
            (at for at in points if not isinstance(at, str) or at > (today or "")),
            key=lambda at: (isinstance(at, str), at),
        )
        curve = (
            {"at": ahead, "values": [points[at] for at in ahead]}
            if len(ahead) > 1
            else points[(ahead or [*points])[-1]]
        )
        if self._market.rate is None:
            self._market.rate, self._market.sources["market.rate"] = curve, table.where(table.number)
        else:
            self.warnings.append(f"The rates of {table.sheet.label} were not used, since another rate was given.")
        return None

    def _tenor(self, table: Table, number: int, text: str) -> float | str:
        if key_of(text) in ("on", "overnight"):
            return _YEARS["d"]
        try:
            if parts := _TENOR.fullmatch(text):
                return float(parts[1]) * _YEARS[parts[2].lower()]
            at = Cells.notation_of([(table, place, "date") for place in table.read_as], self._options).time(text)
        except (ValueError, AmbiguousError):
            raise self._refusal(table, number, f"{printable(text)} is not a tenor; give one such as 3M or 2Y") from None
        return at

    def _correlations(self, table: Table) -> None:
        listed = self._headers.names(table.header[1:], of_trades=False) & {"correlation"}
        places = {
            place: Heading("correlation") for place, text in enumerate(table.header) if place and text and not listed
        }
        columns = self._columns(table, "correlation" * bool(listed), places)
        for (_, cells), (_, row) in zip(table.rows, self._rows(table, columns), strict=True):
            words = [str(cell) for cell in cells if cell != "" and not is_figure(cell)]
            for key, value in row.items():
                pair = words[:2] if listed else [str(cells[0]), table.header[key]]
                between = [self._market.spelling(name) or name for name in pair]
                if len({*between}) == 2 and type(value) is not Unread:
                    if not -1 <= value <= 1:
                        raise self._refusal(
                            table, table.number, f"{value:g} is no correlation; give a decimal, or add %"
                        )
                    self._market.correlations.append({"between": between, "value": value})


def _mentioned(text: str, known: set[str]) -> set[str]:
    """The identities of the underlyings, known or listed, that a text names."""
    words = re.findall(r"[A-Z0-9]+", text[:300].upper())
    words += [one + other for one, other in pairwise(words)]
    identities = {*map(identity, known)}
    found = {identity(_SERIES.get(word, word)) for word in words if len(word) > 1 and word != "CO"}
    found |= {"EURUSD"} if "EXRD" in words and "USDEUR" in words else set()
    return {name for name in found if name in identities or product_named(name)}
