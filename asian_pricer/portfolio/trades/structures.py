"""The structures that desks name, as legs in order of strike."""

from typing import NamedTuple


class Leg(NamedTuple):
    type: str
    ratio: int
    strike: int  # which of the structure's strikes, from the lowest


# By name and type. A collar of type put is a producer's, and one of type call is a consumer's.
STRUCTURES: dict[tuple[str, str | None], tuple[Leg, ...]] = {
    ("collar", "put"): (Leg("put", 1, 0), Leg("call", -1, 1)),
    ("collar", "call"): (Leg("put", -1, 0), Leg("call", 1, 1)),
    ("three_way", "put"): (Leg("put", -1, 0), Leg("put", 1, 1), Leg("call", -1, 2)),
    ("three_way", "call"): (Leg("put", -1, 0), Leg("call", 1, 1), Leg("call", -1, 2)),
    ("spread", "call"): (Leg("call", 1, 0), Leg("call", -1, 1)),
    ("spread", "put"): (Leg("put", -1, 0), Leg("put", 1, 1)),
    ("straddle", None): (Leg("put", 1, 0), Leg("call", 1, 0)),
    ("strangle", None): (Leg("put", 1, 0), Leg("call", 1, 1)),
}
