"""What a blotter's words for an instrument mean, such as APO, Listed Option or Three-way Collars."""

import re
from functools import lru_cache
from typing import Any

from asian_pricer.schema.reply import Json

# Each phrase, and what it says: the `kind` of trade, its `style`, its `type`, or a column that it `needs`.
_PHRASES: dict[str, Json] = {
    "(?:three|3) ?way(?: collar)?|seagull": {"kind": "three_way"},
    "(?:(?:zero cost|costless|two way|2 way) )?collar|zcc": {"kind": "collar"},
    "spread": {"kind": "spread"},
    "straddle": {"kind": "straddle"},
    "strangle": {"kind": "strangle"},
    "(?:fixed price |fixed for floating |fixed )?swap": {"kind": "swap"},
    "future|fut": {"kind": "future"},
    "forward|fwd": {"kind": "forward"},
    "average strike|floating strike|digital|binary": {"needs": "payoff"},
    "asian?|t?apo|aro|(?:average|avg)(?: price| rate)?": {"style": "average"},
    "listed|exchange traded": {"style": "listed"},
    "(?:plain )?vanilla": {"style": "vanilla"},
    "american": {"exercise": "american"},
    "european": {"exercise": "european"},
    "call|cap|ceiling": {"type": "call"},
    "put|floor": {"type": "put"},
    "bought|purchased|long": {"side": 1},
    "sold|written|short": {"side": -1},
    "barrier|knock ?(?:in|out)": {"needs": "barrier"},
    "lookback|geometric": {"needs": "average"},
    "quanto|compo": {"needs": "conversion"},
    "option|opt|otc|arithmetic": {},
}
_PATTERNS = {re.compile(f"(?:{phrase})s? "): meaning for phrase, meaning in _PHRASES.items()}
KNOWN_INSTRUMENTS = (
    "APO, Swap, Future, Listed Option, American, European, Collar, Three-way, Call Spread, Put Spread, Straddle "
    "or Strangle"
)


def read_instrument(cell: Any) -> Json | None:
    """Return what the words say, or None unless each is understood and they agree."""
    return _read_words(cell[:80]) if isinstance(cell, str) else None


@lru_cache(maxsize=1024)
def _read_words(text: str) -> Json | None:
    words, start, said = "".join(f"{word} " for word in re.findall(r"[^\W_]+", text.lower())), 0, dict[str, Any]()
    while start < len(words):
        matches = ((match, meaning) for pattern, meaning in _PATTERNS.items() if (match := pattern.match(words, start)))
        match, meaning = next(matches, (None, {}))
        if match is None or any(said.setdefault(name, value) != value for name, value in meaning.items()):
            return None
        start = match.end()
    is_option_on_it = said.get("kind") in ("swap", "future", "forward") and ("type" in said or "opt" in words)
    return said if words and not is_option_on_it else None
