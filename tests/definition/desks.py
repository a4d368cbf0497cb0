"""Made-up desks: a market over several days, and a book of every kind of trade on it, with some rows that are invalid.

A new field of `Option`, `Market` or a book must be drawn here or in markets.py, or test_coverage.py fails.
"""

from copy import deepcopy
from datetime import timedelta
from functools import cache
from random import Random

from asian_pricer import Market, Option
from asian_pricer.pricing import PricingContext
from tests.definition import by_hand
from tests.definition.markets import Futures, Spot, World, month_of

KINDS = ("named", "spot", "named", "named", "assets", "named", "spot", "named", "futures", "named", "forward", "named")
FEW_PATHS = {"name": "monte_carlo", "paths": 512, "seed": 7, "variance_reduction": [], "precision": "double"}
_BARRIERS = ("up_and_out", "up_and_in", "down_and_out", "down_and_in")


class Desk:
    """Rows come in families that differ only in their numbers and dates, as those that share a shortcut do."""

    def __init__(self, seed):
        self.seed, self._draw = seed, Random(seed)
        self.world = World(self._draw, KINDS[seed % len(KINDS)])
        self.days, self.first = self.world.days, self.world.days[0]
        self._rows = [row for _ in range(7) for row in self._family()]
        self._rows.insert(self._draw.randrange(len(self._rows)), {"option": {"type": "cal", "strike": 5}})
        self.scenarios = self._scenarios()
        self.shifts = {"price": [-0.15, 0.07], "volatility": [self._draw.choice((-0.04, 0.11))]}
        absolute = [source.name for source in self.world.sources if source.name and self._chance(0.3)]
        self.risk = {"confidence": 0.9, "es_confidence": 0.6, "window": 2, "absolute": absolute}

    def trades(self, day):
        """Return the book's trades. A row's own market moves from day to day."""
        return [
            {"id": f"T{number}", "tags": {"row": number}} | row | self._own_market(row, day)
            for number, row in enumerate(self._rows)
        ]

    def book(self, day, **asked):
        return {"trades": self.trades(day), "market": self.world.market(day), **asked}

    def book_for_rows(self, day):
        return self.book(day, greeks="all", method={"name": "auto"})

    def book_since(self, earlier, day):
        """Return the book with its earlier market, and each row's own."""
        book = self.book(day, previous_market=self.world.market(earlier))
        for trade, then in zip(book["trades"], self.trades(earlier), strict=True):
            if "market" in then:
                trade["previous_market"] = then["market"]
        return book

    def book_with_moves(self, day):
        """Return the book with a ladder and named scenarios, each row being a group. A history needs shared prices."""
        book = self.book(day, scenarios=self.scenarios, shifts=self.shifts, group_by="row")
        has_own_prices = any(trade.get("market", {}).keys() & {"spot", "forward"} for trade in book["trades"])
        if self.world.kind in ("named", "spot", "forward") and not has_own_prices:
            book |= {"history": self.world.history(day), "risk": self.risk}
        return book

    def _own_market(self, row, day):
        if "market" not in row:
            return {}
        drift = 1 + 0.004 * (day - self.first).days
        return {"market": {name: own * drift if type(own) is float else own for name, own in row["market"].items()}}

    def _chance(self, probability):
        return self._draw.random() < probability

    def _family(self):
        """Draw the terms of a family, and then each row's numbers by a generator with the same seed for its terms."""
        terms_seed, count = self._draw.random(), self._draw.choice((1, 2, 3))
        rows = [_Trade(self.world, Random(terms_seed), self._draw).row() for _ in range(count)]
        if self._chance(0.3):  # an invalid row that shares the others' template, and comes before them
            invalid = deepcopy(rows[0])
            dated = next(name for name in ("period", "contract", "expiry") if name in invalid["option"])
            wrong = ("Winter 27", "2034-01") if dated != "expiry" else ("2027-02-30", "2300-01-01")
            invalid["option"][dated] = self._draw.choice(wrong) if type(invalid["option"][dated]) is str else 900.0
            rows.insert(0, invalid)
        return rows

    def _scenarios(self):
        scenarios = [{"name": "all", "price": self._draw.uniform(-0.3, 0.3)}, {"name": "panic", "volatility": 0.25}]
        if self.world.kind != "named":
            return scenarios
        curve, _, swaps, spot, rate = self.world.sources
        months = [str(month) for month in curve.months(self.days[-1])]
        name = {"WTI": "CL", "BRENT": "brent"}.get(curve.name, curve.name)
        prices = {name: {months[2]: -0.12, f"{months[3]}/{months[5]}": 0.05}, "jet": -0.2, rate.name: 0.08}
        volatilities = {curve.name: {months[2]: 0.06}, swaps.name: 0.09, spot.name: -0.03}
        return [*scenarios, {"name": "some", "price": prices, "volatility": volatilities}]


class _Trade:
    """Draws one row. `terms` gives what its family shares, and `numbers` what is its own."""

    def __init__(self, world, terms, numbers):
        self.world, self.terms, self.numbers, self.today = world, terms, numbers, world.days[0]
        self.source = terms.choice(world.sources[:4])
        self.is_named, self.level = world.kind == "named", self.source.level
        self.option, self.market = {}, {}

    def has(self, probability):
        return self.terms.random() < probability

    def row(self):
        self._underlying()
        self._schedule()
        self._instrument()
        if self.has(0.35):
            self._more_terms()
        self._size()
        self._own_market()
        row = {"option": self.option} | ({"market": self.market} if self.market else {})
        if self._is_simulated():
            row["method"] = FEW_PATHS
        elif self.has(0.05):
            row["method"] = {"name": self.terms.choice(("lognormal_sum", "levy"))}
        return row | ({"greeks": ["delta", "theta"]} if self.has(0.05) else {})

    def _underlying(self):
        if self.is_named:
            self.option["underlying"] = self.source.name
            other = self.terms.choice(self.world.sources[:3])
            if other is not self.source and self.has(0.2):
                weight = -round(0.7 * self.source.level / other.level, 3)
                self.option["underlying"] = {self.source.name: 1, other.name: weight}
                self.level = self.source.level + weight * other.level
        elif self.world.kind == "assets":
            self.option["basket"] = self.terms.choice(([0.6, 0.4], [1.5, -0.5], [1, 0]))
        if isinstance(self.source, Futures) and self.has(0.15):
            self.option["roll"] = self.terms.choice(("after_expiry", "on_expiry"))

    def _day(self, earliest, latest):
        return self.today + timedelta(self.numbers.randint(earliest, latest))

    def _month(self, earliest, latest):
        return month_of(self.today).plus(self.numbers.choice((0, self.numbers.randint(earliest, latest))))

    def _schedule(self):
        is_curve = not isinstance(self.source, Spot)
        forms = ["month", "month", "strip", "window", "window", "vanilla", "listed dates"]
        forms += ["contract", "contract", "last days"] if is_curve else ["count", "count", "count", "in years"]
        form = self.terms.choice(forms)
        option, calendar = self.option, {} if self.is_named else {"calendar": "NYMEX"}
        if form in ("month", "strip"):
            first = self._month(-2, 4)
            option["period"] = str(first) if form == "month" else f"{first.plus(-1)}/{first.plus(1)}"
            option |= {"fixings": calendar} if calendar else {}
        elif form == "window":
            start = self._day(-35, self.numbers.choice((0, 90)))
            end = start + timedelta(self.numbers.randint(8, 50))
            option |= {"expiry": str(end), "fixings": calendar | {"start": str(start)} | self._window_terms(end)}
        elif form == "vanilla":
            expiry = self.source.calendar.after(self._day(-4, self.numbers.choice((12, 150))), 1)
            option |= {"payoff": "vanilla", "expiry": str(expiry)}
        elif form == "listed dates":
            days = [self.source.calendar.after(self._day(-30, 20), 1)]
            days += [self.source.calendar.after(days[0], 9 * later) for later in (1, 2, 4)]
            option |= {"expiry": str(days[-1]), "fixings": {"at": [*map(str, days)], "weights": [1, 3, 2, 2]}}
        elif form == "contract":
            option["contract"] = str(self.numbers.choice(self.source.months(self.today)[:3]))
        elif form == "last days":
            month = self.numbers.choice(self.source.months(self.today)[:3])
            option |= {"period": str(month), "fixings": {"last_days": self.terms.choice((1, 3))}}
        else:
            self._even_schedule(form)
        self._payment()

    def _window_terms(self, end):
        near = self.source.calendar.after(self.today, 4)
        choices = [{"frequency": frequency} for frequency in ("daily", "weekly", "monthly")]
        choices += [{"end": str(end - timedelta(3))}, {"holidays": [str(near)]}]
        choices.append({"extra_days": [str(self.today + timedelta(33 - self.today.weekday()))]})
        return self.terms.choice(choices) if self.has(0.35) else {}

    def _even_schedule(self, form):
        """These have no dates, so they begin today or later, or have a history of their own."""
        fixings = {"count": self.terms.choice((4, 12))}
        longest = 2.9 if isinstance(self.source, Spot) else 0.7
        self.option |= {"expiry": round(self.numbers.uniform(0.3, longest), 3), "fixings": fixings}
        if form == "count" and self.has(0.25):
            self.option["expiry"] = str(self._day(200, 250))
            fixings["start"] = str(self.world.days[-1] + timedelta(3))
        if form == "in years":
            variant = self.terms.choice(("continuous", "later", "seasoned", "listed"))
            if variant == "continuous" and self.world.kind in ("spot", "forward"):
                self.option["fixings"] = {"continuous": True}
            elif variant == "later" or self.world.kind not in ("spot", "forward"):
                fixings |= {"start": 0.15, "include_start": True}
            else:
                fixings |= {"start": -0.21, "end": 0.27, "count": 4}
                known = round(self.level * self.numbers.uniform(0.9, 1.1), 3)
                self.market["past_fixings"] = {"average": known} if variant == "seasoned" else {"prices": [known]}
        elif self.world.kind in ("spot", "forward") and "start" not in fixings and self.has(0.2):
            fixings["include_start"] = True
            self.market["past_fixings"] = {"average": 0.98 * self.level, "includes_today": True}
        elif self.has(0.3):
            self.option["payoff"] = "vanilla"
            del self.option["fixings"]
        if "past_fixings" not in self.market and self.world.kind in ("spot", "forward") and self.has(0.8):
            self.market["past_fixings"] = None  # the book's is by date

    def _payment(self):
        option = self.option
        if "contract" in option or not self.has(0.3):
            return
        if type(option.get("expiry")) is float:
            option["payment"] = 3.0
        elif "expiry" in option and self.has(0.4):
            option["payment"] = str(self.today + timedelta(200))
        else:
            option["payment_lag"] = self.terms.choice((2, 5))

    def _strike(self):
        return round(self.level * self.numbers.uniform(0.88, 1.12), 4)

    def _instrument(self):
        kinds = ["option", "option", "option", "swap", "swap", "collar"]
        kind = self.terms.choice([*kinds, "future", "future", "future"] if "contract" in self.option else kinds)
        if kind == "collar":
            legs = [("put", 1), ("call", -1.5), *([("swap", 0.5)] if self.has(0.3) else [])]
            self.option["structure"] = [{"type": leg, "strike": self._strike(), "ratio": ratio} for leg, ratio in legs]
        else:
            self.option["type"] = self.numbers.choice(("call", "put")) if kind == "option" else kind
            self.option["strike"] = self._strike()
        if kind in ("option", "collar"):
            self.option["premium"] = round(0.04 * abs(self.level) * self.numbers.uniform(0.5, 1.5), 4)
        if "contract" in self.option and kind == "option" and self.has(0.4):
            self.option["exercise"] = "american"
        elif kind != "future" and self.has(0.1):
            self.option["margining"] = self.terms.choice(("futures", "premium"))
        if self.has(0.1):
            self.option |= {"gearing": 1.1, "spread": round(-0.08 * self.level, 3)}
        if self.has(0.15):
            self.option["trade_date"] = str(self.numbers.choice((self.today - timedelta(9), *self.world.days[1:])))

    def _more_terms(self):
        option = self.option
        is_one_option = option.get("type") in ("call", "put")
        is_average = "payoff" not in option and "contract" not in option
        converts = self.is_named and "contract" not in option and not self.source.smile
        choices = ["conversion", "conversion", "conversion", "quanto"] if converts else []
        if is_one_option and "contract" not in option:
            is_quick = type(option.get("underlying")) is not dict and "/" not in option.get("period", "")
            choices += (
                ["barrier"]
                + ["american"] * is_quick
                + ["base"] * (isinstance(self.source, Spot) and "basket" not in option)
            )
        if is_one_option and is_average:
            choices += ["digital", "average_strike", "geometric", "maximum", "minimum"]
            choices += ["relative"] * 6 * ("basket" in option)
        term = self.terms.choice(choices or [None])
        if term in ("conversion", "quanto"):
            option["conversion"] = {"underlying": "USDJPY"} | ({"fixed_rate": 140} if term == "quanto" else {})
            for leg in option.get("structure", [option]):
                leg["strike"] *= 145
        elif term == "barrier":
            kind = self.terms.choice(_BARRIERS)
            option["barrier"] = {"kind": kind, "level": self.level * (1.12 if "up" in kind else 0.9)}
            option["barrier"] |= self.terms.choice(({}, {"on": "average"}))
            if (self.market.get("past_fixings") or {}).get("average"):
                self.market["past_fixings"]["barrier_hit"] = False
        elif term == "american":
            option["exercise"] = "american"
        elif term == "base":
            option["settlement"] = "base"
        elif term in ("geometric", "maximum", "minimum"):
            option["average"] = term
        elif term:
            option["payoff"] = term
        if term == "average_strike":
            del option["strike"]
        elif term == "relative":
            option["strike"] /= self.level
            if self.has(0.7):
                option["initial_prices"] = [81, 86]

    def _size(self):
        option, size = self.option, self.numbers.choice((-1, 1)) * self.numbers.randint(2, 40)
        has_lots = self.is_named and (getattr(self.source, "product", None) or "lot_size" in self.source.fields)
        if has_lots and self.has(0.6):
            option["lots"] = size
        else:
            option["quantity"] = 50 * size
            if self.is_named and self.source.name in ("WTI", "BRENT") and self.has(0.5):
                option["unit"] = "gal"
        if ("period" in option or "start" in option.get("fixings", ())) and self.has(0.25):
            option["per"] = self.terms.choice(("day", "total"))

    def _own_market(self):
        if self.has(0.15):
            self.market["rate"] = round(self.numbers.uniform(0.01, 0.07), 4)
        if self.world.kind not in ("spot", "forward") or self.world.fields.get("model") or not self.world.own_quotes:
            return
        if self.has(0.7):
            self.market[self.world.kind] = round(self.level * self.numbers.uniform(0.95, 1.05), 3)
        if self.has(0.5):
            self.market["volatility"] = round(self.numbers.uniform(0.15, 0.45), 4)
        if self.world.kind == "spot" and self.has(0.3):
            self.market["dividend_yield"] = round(self.numbers.uniform(0.005, 0.04), 4)

    def _is_simulated(self):
        """Return whether the trade is simulated, or so slow on a grid that a few paths serve the test better."""
        option = self.option
        model = (getattr(self.source, "model", None) or {}).get("name")
        is_american = option.get("exercise") == "american" and "contract" not in option
        watches_the_path = "barrier" in option or option.get("average") in ("maximum", "minimum")
        is_exotic = option.get("payoff") in ("average_strike", "digital") or "average" in option
        is_slow = model == "heston" or (is_exotic and model not in (None, "bachelier"))
        return model != "uncertain" and bool(is_american or watches_the_path or is_slow)


desk_of = cache(Desk)


@cache
def covering_desks():
    """Return, by seed, the fields that a desk is the first to use in a row that resolves."""
    by_seed, seen = {}, set()
    for seed in range(400):
        book = desk_of(seed).book(desk_of(seed).first)
        for trade in book["trades"]:
            if new := _new_uses(trade, book["market"], seen):
                by_seed[seed], seen = by_seed.get(seed, set()) | new, seen | new
    return by_seed


def _new_uses(trade, shared, seen):
    try:
        market = Market(**by_hand.for_trade(by_hand.own_market(trade, shared), trade["option"]))
        option, context = Option(**trade["option"]), PricingContext(market)
        uses = {
            *context.uses_of(option),
            *(f"Market.{name}" for name in ("underlyings", "assets") if getattr(market, name)),
        }
        uses |= {"NamedUnderlying.model" for given in (market.underlyings or {}).values() if given.model}
        return uses - seen if uses - seen and context.resolve_trade(option, None, None) else set()
    except ValueError:  # the row is one of those that are meant to fail
        return set()
