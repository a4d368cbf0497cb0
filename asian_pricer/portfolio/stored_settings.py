"""A book's settings as JSON, for a job to store. Every later release must read what this writes."""

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.messages import Message
from asian_pricer.portfolio.book import BookSettings, Defaults, HistoricalMoves, ScenarioMoves
from asian_pricer.portfolio.trades.storage import dump_table, load_table
from asian_pricer.pricing.scenario import Target
from asian_pricer.schema.book_reply import Reading
from asian_pricer.schema.book_request import Shifts
from asian_pricer.schema.reply import Json, notices_of


def dump_settings(settings: BookSettings) -> Json:
    """Return the settings as plain JSON."""
    return {
        "defaults": {name: value for name, value in vars(settings.defaults).items() if value is not None},
        "headers": settings.headers,
        "faults": {name: text.as_json() for name, text in settings.headers.items() if isinstance(text, Message)},
        "warnings": notices_of(settings.warnings),
        "reading": settings.reading and settings.reading.model_dump(exclude_none=True),
        "group_by": settings.group_by,
        "shifts": settings.shifts and settings.shifts.model_dump(),
        "previous_market": settings.previous_market,
        "closed": dump_table(settings.closed) if settings.closed else None,
        "scenarios": settings.scenarios and _dump_moves(settings.scenarios),
        "history": settings.history and _dump_moves(settings.history),
    }


def load_settings(stored: Json) -> BookSettings:
    """Read what `dump_settings` gave. An earlier release may have stored fewer fields."""
    settings = BookSettings(
        defaults=Defaults(**stored.get("defaults", {})),
        headers=stored.get("headers", {})
        | {name: Message.of(fault) for name, fault in stored.get("faults", {}).items()},
        warnings=[*map(Message.of, stored.get("warnings", ()))],
        group_by=stored.get("group_by", []),
        previous_market=stored.get("previous_market"),
    )
    if reading := stored.get("reading"):
        settings.reading = Reading.model_validate(reading)
    if shifts := stored.get("shifts"):
        settings.shifts = Shifts.model_construct(**shifts)  # it was valid under the limits of its day
    if closed := stored.get("closed"):
        settings.closed = load_table(closed)
    if scenarios := stored.get("scenarios"):
        settings.scenarios = ScenarioMoves(scenarios["names"], _load_moves(scenarios))
    if history := stored.get("history"):
        confidences = history["confidence"], history["es_confidence"]
        settings.history = HistoricalMoves(history["names"], _load_moves(history), *confidences)
    return settings


def _dump_moves(scenarios: ScenarioMoves) -> Json:
    """Write each target, and then a list for each field of its moves."""
    moves = [[[*target], *columns.T.tolist()] for target, columns in scenarios.moves.items()]
    return vars(scenarios) | {"moves": moves}


def _load_moves(stored: Json) -> dict[Target, Floats]:
    return {tuple(target): np.transpose(columns) for target, *columns in stored["moves"]}
