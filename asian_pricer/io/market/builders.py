"""Underlyings while their tables are being read. Each value keeps the cell that it came from."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from asian_pricer.core.messages import Message
from asian_pricer.io.market.markets import MarketTables, contracts_key
from asian_pricer.io.market.smile_builders import SmileDraft, borrow_skews
from asian_pricer.io.tables.cell_reader import CellError
from asian_pricer.io.tables.vendor_names import product_of
from asian_pricer.portfolio.failures import FAULT
from asian_pricer.resolve.products import FIRST_RULED_MONTH
from asian_pricer.schema.periods import read_period
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import printable

When = float | str  # years, or an ISO date
_OF_A_SPOT = ("spot", "volatility", "dividend_yield", "forwards", "spot_lag")


@dataclass
class Quotes:
    """The fields of an underlying, or of one of its contracts."""

    fields: Json = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    smile: SmileDraft | None = None

    def set(self, name: str, value: Any, source: str) -> None:
        """Set a field, and record its cell.

        Two values for one field fail the trades that read it, as a cell that cannot be read does.
        """
        known = self.fields.setdefault(name, value)
        if known != value and type(known) is not CellError:
            other = f" in {self.sources[name]}" if name in self.sources else ""
            self.fields[name] = CellError(
                "repeated_value", "this already has another {name}{other}; keep one", name=name, other=other
            )
            self.sources[name] = source
        self.sources.setdefault(name, source)


@dataclass
class UnderlyingDraft:
    name: str
    quotes: Quotes = field(default_factory=Quotes)
    contracts: list[Quotes] = field(default_factory=list)
    prompts: dict[When, Quotes] = field(default_factory=dict)  # a spot's forwards, volatilities and smiles
    says_swaps: bool = False
    _by_label: dict[tuple[str, Any], Quotes] = field(default_factory=dict)

    @classmethod
    def of_json(cls, name: str, given: Json) -> "UnderlyingDraft":
        """Start from an underlying that was given in JSON, so that tables can add to it."""
        key = contracts_key(given)
        draft = cls(
            name, Quotes({name: value for name, value in given.items() if name != key}), says_swaps=key == "swaps"
        )
        for contract in given.get(key or "", ()):
            draft.contracts.append(quotes := Quotes(dict(contract)))
            month = read_period(str(contract.get("month"))[:40])
            draft._by_label[("month", str(month)) if month else ("expiry", str(contract.get("expiry")))] = quotes
        return draft

    def contract(self, label: str, value: Any) -> Quotes:
        """Return the contract of this month or expiry, which is added if it is new."""
        if (quotes := self.find_contract(label, value)) is None:
            self.contracts.append(quotes := Quotes({label: value}))
            self._by_label[label, str(value)] = quotes
        return quotes

    def find_contract(self, label: str, value: Any) -> Quotes | None:
        known = self._by_label.get((label, str(value)))
        if known is None and label == "expiry" and len(self.contracts) < 1000:
            return next((quotes for quotes in self.contracts if quotes.fields.get("expiry") == value), None)
        return known

    @property
    def is_swaps(self) -> bool:
        """Return whether the contracts are monthly averages rather than futures.

        Months with no product and no expiry can only be monthly averages.
        """
        has_expiries = product_of(str(self.quotes.fields.get("product", self.name))) or any(
            "expiry" in quotes.fields for quotes in self.contracts
        )
        return self.says_swaps or "current_month" in self.quotes.fields or not has_expiries

    def add_to(self, market: MarketTables) -> None:
        path, today = f"market.underlyings.{printable(self.name)}", market.valuation_date
        if self.contracts:
            key = "swaps" if self.is_swaps else "futures"
            kept = [*self._contracts_to_keep(today)]
            fields = {
                name: value for name, value in _write(self.quotes, path, market).items() if name not in _OF_A_SPOT
            }
            fields[key] = [_write(quotes, f"{path}.{key}.{index}", market) for index, quotes in enumerate(kept)]
            market.sources[f"{path}.{key}"] = f"the {key} of {printable(self.name)}"
        else:
            self._add_term_structures(today)
            fields = _write(self.quotes, path, market)
        if fields.get(contracts_key(fields) or "spot", []) != [] or "volatility" in fields:
            market.underlyings[self.name] = fields

    def _contracts_to_keep(self, today: str | None) -> Iterator[Quotes]:
        """Yield the contracts that go into the market, each with its finished smile.

        A month with no price is left out if the gap will be noticed by the trades that read it.
        """
        is_swaps, has_rule = self.is_swaps, product_of(self.name) is not None
        smiles = [
            (years_to(f"{quotes.fields.get('month')}-01", None), quotes.smile)
            for quotes in self.contracts
            if "month" in quotes.fields
        ]
        borrow_skews([(years, smile) for years, smile in smiles if smile])
        for quotes in self.contracts:
            fields = quotes.fields
            is_too_old = has_rule and "expiry" not in fields and str(fields.get("month")) < str(FIRST_RULED_MONTH)
            if ("price" not in fields and (has_rule or is_swaps)) or (
                is_too_old and not is_swaps and today and str(fields.get("month")) < today[:7]
            ):
                continue
            if is_swaps:
                fields.pop("expiry", None)
                fields.pop("option_expiry", None)
            if quotes.smile:
                fields["volatility"], quotes.sources["volatility"] = quotes.smile.finish(fields.get("price"))
            yield quotes

    def _add_term_structures(self, today: str | None) -> None:
        prompts, quotes = sorted(self.prompts.items(), key=lambda pair: years_to(pair[0], today)), self.quotes
        for name, target in (("price", "forwards"), ("volatility", "volatility")):
            if points := [
                (when, prompt) for when, prompt in prompts if name in prompt.fields and years_to(when, today) > 0
            ]:
                values = [prompt.fields[name] for _, prompt in points]
                faulty = next((prompt for _, prompt in points if type(prompt.fields[name]) is CellError), None)
                curve = (
                    values[0]
                    if name == "volatility" and len({*values}) == 1
                    else {"at": [when for when, _ in points], "values": values}
                )
                quotes.fields[target] = faulty.fields[name] if faulty else curve
                quotes.sources[target] = (faulty or points[0][1]).sources[name]
        if smiles := [(when, prompt.smile) for when, prompt in prompts if prompt.smile]:
            borrow_skews([(years_to(when, today), smile) for when, smile in smiles])
            finished = [(when, smile, *smile.finish(quotes.fields.get("spot"))) for when, smile in smiles]
            *_, value, source = next((entry for entry in finished if type(entry[2]) is CellError), finished[0])
            shared = smiles[0][1].conventions
            surface = [
                quoted
                | {"at": when}
                | {name: given for name, given in smile.conventions.items() if shared.get(name) != given}
                for when, smile, quoted, _ in finished
                if isinstance(quoted, dict)
            ]
            quotes.fields["volatility"] = value if type(value) is CellError else shared | {"smiles": surface}
            quotes.sources |= {f"volatility.smiles.{index}": entry[3] for index, entry in enumerate(finished)}
            quotes.sources["volatility"] = source


def years_to(when: When, today: str | None) -> float:
    """Return a time's distance from today, or from the year 1 if only its order matters."""
    if not isinstance(when, str):
        return when
    try:
        return (date.fromisoformat(when) - (date.fromisoformat(today) if today else date.min)).days / 365
    except ValueError:
        return 0.0


def _write(quotes: Quotes, path: str, market: MarketTables) -> Json:
    """Return the quotes as JSON, and record in the market the cell that each came from.

    A value that cannot be read stays as text, which fails the trades that read it with the reader's message.
    """
    market.sources |= {f"{path}.{name}": source for name, source in quotes.sources.items()}
    faults = {name: Message.of(value) for name, value in quotes.fields.items() if type(value) is CellError}
    market.sources |= {f"{FAULT}{path}.{name}": message for name, message in faults.items()}
    return quotes.fields | {name: [] if name in ("calendar", "unit") else text for name, text in faults.items()}
