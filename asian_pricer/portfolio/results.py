"""The table of a book's results."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np
from pydantic_core import to_json

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.columns import Labels, join_labels
from asian_pricer.core.json_columns import Texts
from asian_pricer.portfolio.cash_flows import CashFlows, Payment
from asian_pricer.portfolio.greek_columns import GreekColumns
from asian_pricer.schema.reply import Json

# Months that have been paid are in `whole_size`, but not in `quantity`.
NUMBERS = ("price", "value", "pnl", "quantity", "whole_size", "std_error", "error_estimate")
_LABELS = ("method", "warnings", "lot_sizes", "error")


class Replies(Protocol):
    def members(self) -> Texts:
        """Return the members of each row's reply as JSON, with a comma before each."""


class WrittenReplies(NamedTuple):
    texts: Texts

    def members(self) -> Texts:
        return self.texts


@dataclass(frozen=True)
class ResultTable:
    """A row for each trade. `replies` can write the rest of each reply, when JSON is wanted."""

    numbers: dict[str, Floats]  # NUMBERS; NaN where a reply has none
    labels: dict[str, Labels]  # the method's name, the warnings, the lot sizes, and a failed trade's problem details
    greeks: GreekColumns
    greek_errors: GreekColumns  # of simulated trades
    unit_deltas: GreekColumns  # of trades that pay in another currency: delta as an amount of each underlying
    cash_flows: CashFlows
    replies: list[tuple[Ints, Replies]] = field(default_factory=list)
    paths: Counter[str] = field(default_factory=Counter)  # that were simulated, by back end

    def __len__(self) -> int:
        return len(self.values)

    @property
    def values(self) -> Floats:
        return self.numbers["value"]

    @property
    def priced(self) -> Flags:
        """Return the rows that did not fail."""
        return ~np.isnan(self.values)

    @property
    def deltas_in_units(self) -> GreekColumns:
        """Return each row's delta as an amount of its underlyings, which is what a hedge must offset."""
        deltas = self.greeks.figures["delta"]
        if len(self.unit_deltas.rows):
            deltas = deltas.copy()
            deltas[self.unit_deltas.has("delta")[self.greeks.rows]] = self.unit_deltas.figures["delta"]
        return replace(self.greeks, figures={"delta": deltas})

    @classmethod
    def of_replies(cls, replies: Sequence[Json], payments: Sequence[Sequence[Payment]] = ()) -> "ResultTable":
        """Build the table of trades that were priced one by one. `payments` are by trade and month."""
        methods = [reply.get("method", {}) for reply in replies]
        labels = {name: [reply.get(name) for reply in replies] for name in _LABELS}
        labels["method"] = [method.get("name") for method in methods]
        paths = Counter[str]()
        for method in (method for method in methods if "paths" in method):
            paths[method.get("backend", "auto")] += method["paths"]
        return cls(
            {name: np.array([reply.get(name) for reply in replies], float) for name in NUMBERS}
            | {
                "whole_size": np.array(
                    [sum(month.get("quantity", 0.0) for month in reply.get("legs", [reply])) for reply in replies],
                    float,
                )
            },
            {name: Labels(np.arange(len(replies)), cells) for name, cells in labels.items()},
            GreekColumns.of_replies([reply.get("greeks") for reply in replies]),
            GreekColumns.of_replies([reply.get("std_error") and reply.get("greek_std_errors") for reply in replies]),
            GreekColumns.of_replies(
                [{"delta": reply["delta_in_units"]} if "delta_in_units" in reply else None for reply in replies]
            ),
            CashFlows.of_replies(replies, payments),
            [(np.arange(len(replies)), WrittenReplies([b"," + to_json(reply)[1:-1] for reply in replies]))],
            paths,
        )

    @classmethod
    def place(cls, parts: Sequence[tuple[Ints, "ResultTable"]]) -> "ResultTable":
        """Put each part's rows at its indices. Together the parts have every row once."""
        parts = [part for part in parts if len(part[0])] or parts[:1]
        if len(parts) == 1 and (np.diff(parts[0][0]) > 0).all():
            return parts[0][1]
        order, tables = np.concatenate([rows for rows, _ in parts]).argsort(), [table for _, table in parts]
        flows = [table.cash_flows._replace(rows=rows[table.cash_flows.rows]) for rows, table in parts]
        joined = CashFlows._make(map(np.concatenate, zip(*flows, strict=True)))
        by_row = joined.rows.argsort(kind="stable")
        return cls(
            {name: np.concatenate([table.numbers[name] for table in tables])[order] for name in NUMBERS},
            {name: join_labels([table.labels[name] for table in tables])[order] for name in _LABELS},
            GreekColumns.place([(rows, table.greeks) for rows, table in parts], len(order)),
            GreekColumns.place([(rows, table.greek_errors) for rows, table in parts], len(order)),
            GreekColumns.place([(rows, table.unit_deltas) for rows, table in parts], len(order)),
            CashFlows._make(column[by_row] for column in joined),
            [(rows[inner], replies) for rows, table in parts for inner, replies in table.replies],
            sum((table.paths for table in tables), Counter[str]()),
        )

    def members(self) -> Texts:
        """Return the members of each row's reply as JSON."""
        texts = np.empty(len(self), object)
        for rows, replies in self.replies:
            texts[rows] = np.array(replies.members(), object)
        members: Texts = texts.tolist()
        return members

    def with_json_written(self) -> "ResultTable":
        return replace(self, replies=[(np.arange(len(self)), WrittenReplies(self.members()))])
