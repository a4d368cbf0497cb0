"""Made-up markets of every kind, each of which can be quoted on any day."""

import math
from datetime import timedelta
from random import Random

from asian_pricer.resolve.calendars import Calendar
from asian_pricer.resolve.products import product_named
from asian_pricer.schema.periods import Month

HISTORY_DAYS, CONTRACTS = 100, 10
# No level is 1, and no rate 0, since those are the values at which rows that share a contract are resolved.
LEVELS = {"WTI": 68, "BRENT": 72, "ULSD": 2.2, "NG": 3.4, "CRUDE": 66, "TTF": 35, "JET": 88, "CU": 9500}
LEVELS |= {"ACME": 140, "USDJPY": 150, "": 83}
MODELS = (
    {"name": "bachelier"},
    {"name": "heston", "v0": 0.09, "kappa": 1.5, "theta": 0.08, "vol_of_vol": 0.4, "rho": -0.5},
    {"name": "merton", "intensity": 0.7, "jump_mean": -0.08, "jump_volatility": 0.12},
    {"name": "merton", "intensity": 0.7, "jump_mean": -0.08, "jump_volatility": 0.12, "volatility": 0.24},
    {"name": "nig", "alpha": 9, "beta": -2, "delta": 0.8},
    {"name": "cev", "beta": 0.6},
    {"name": "cev", "beta": 0.6, "volatility": 0.27},
    {"name": "local_volatility"},
    {"name": "local_volatility", "times": [0, 2], "spots": [50, 200], "values": [[0.34, 0.25], [0.3, 0.24]]},
    {"name": "local_volatility", "slices": [{"at": 4, "moneyness": [0.6, 1.5], "values": [0.34, 0.26]}]},
    {"name": "uncertain", "drift": 0.03},
)
_MODELS_WITH_A_VOLATILITY = ("heston", "nig")


def month_of(day):
    return Month(day.year, day.month)


class Source:
    """One spot or curve. Its conventions are drawn once, and its quotes are a function of the day."""

    def __init__(self, draw, name, first_day):
        self.name, self.level, self.first_day = name, LEVELS[name], first_day
        self._seed = draw.random()
        self.calendar = Calendar("every_day")
        self.fields = {}  # that are the same on every day
        self.smile = draw.choice((None, None, None, "strikes", "deltas", "butterflies", "strangles"))
        self.volatility = draw.uniform(0.22, 0.4)
        self.is_normal = False

    def noise(self, *key):
        return Random(f"{self._seed}{key}").gauss(0, 1)

    def price(self, day, month=None):
        slope = 0 if month is None else (month.day(1) - self.first_day).days / 365
        own = 0 if month is None else 0.003 * self.noise(day, month)
        return round(self.level * math.exp(0.02 * self.noise(day) - 0.06 * slope + own), 5)

    def history(self, day, has_closed):
        last = day if has_closed else day - timedelta(1)
        days = self.calendar.fixing_days(self.first_day - timedelta(HISTORY_DAYS), last, "daily")
        return {"prices": {str(past): self.price(past) for past in days}}

    def volatility_on(self, day, month=None):
        """Return a number, or a smile of this source's kind."""
        middle = round(self.volatility + 0.01 * self.noise(day, "volatility") + 0.004 * self.noise(month), 5)
        if self.is_normal:
            return middle * self.level
        values = [middle + 0.04, middle, middle - 0.01]
        by_delta = {"atm": middle, "deltas": [0.25], "risk_reversals": [-0.03]}
        return {
            None: middle,
            "strikes": {"strikes": [share * self.level for share in (0.71, 1.013, 1.37)], "values": values},
            "deltas": {"deltas": [-0.25, "atm", 0.25], "values": values},
            "butterflies": by_delta | {"butterflies": [0.008]},
            "strangles": by_delta | {"strangles": [0.008]},
        }[self.smile]


class Futures(Source):
    def __init__(self, draw, name, first_day):
        super().__init__(draw, name, first_day)
        self.product = product_named("WTI" if name == "CRUDE" else name)
        self.calendar = self.product.calendar if self.product else Calendar("weekdays")
        if name == "CRUDE":
            self.fields["product"] = "CL"
        if name == "TTF":
            self.fields |= {"calendar": "weekdays", "lot_size": 720, "unit": "MWh", "currency": "EUR"}
        if draw.random() < 0.2:
            self.fields["mean_reversion"] = 0.6
        self.has_gaps = draw.random() < 0.2  # in its volatilities
        self.has_option_expiries = draw.random() < 0.2
        self.unlisted = 2 if not self.product and self.noise("unlisted") > 0.3 else 0  # of its front contracts

    def expiry(self, month):
        return self.product.expiry(month) if self.product else self.calendar.after(month.day(1), -2)

    def months(self, day):
        """Return the contracts that are live on a day."""
        months = (month_of(day).plus(later) for later in range(CONTRACTS + 3))
        return [month for month in months if self.expiry(month) >= day][:CONTRACTS]

    def quotes(self, day):
        """A contract that has expired since the first day is listed at its final price."""
        futures = []
        for month in sorted({*self.months(self.first_day), *self.months(day)})[self.unlisted :]:
            future = {"month": str(month), "price": self.price(min(day, self.expiry(month)), month)}
            if not self.product:
                future["expiry"] = str(self.expiry(month))
            if self.has_option_expiries:
                future["option_expiry"] = str(self.calendar.after(self.expiry(month), -2))
            if not (self.has_gaps and month.number % 3 == 0):
                future["volatility"] = self.volatility_on(day, month)
            futures.append(future)
        return self.fields | {"futures": futures}


class Swaps(Source):
    def __init__(self, draw, name, first_day):
        super().__init__(draw, name, first_day)
        self.fields = {"calendar": draw.choice(("ICE", "weekdays")), "current_month": draw.choice(("whole", "balance"))}
        self.calendar = Calendar.from_name(self.fields["calendar"])
        if volatility_of := draw.choice((None, "price", "average", "average")):
            self.fields["volatility_of"] = volatility_of
        if draw.random() < 0.5:
            self.fields["lot_size"] = 100

    def months(self, day):
        return [month_of(day).plus(later) for later in range(CONTRACTS)]

    def quotes(self, day):
        swaps = [
            {"month": str(month), "price": self.price(day, month), "volatility": self.volatility_on(day, month)}
            for month in self.months(day)
        ]
        if self.fields["current_month"] == "whole":
            days = self.calendar.fixing_days(month_of(day).day(1), month_of(day).last_day, "daily")
            swaps[0]["price"] = sum(self.price(min(fixing, day)) for fixing in days) / len(days)
        return self.fields | {"swaps": swaps}


class Spot(Source):
    """A spot, with a yield, cash dividends or forwards, and perhaps a model of its own."""

    def __init__(self, draw, name, first_day, model=None):
        super().__init__(draw, name, first_day)
        self.carry = draw.choice(("yield", "yield", "curve"))
        self.has_curve = draw.random() < 0.25  # of volatilities
        self.smile_conventions = draw.choice(({}, {}, {"delta": "spot"}, {"premium_adjusted": True}))
        self.expiries = draw.choice(([1.7], [0.4, 1.7], [str(first_day + timedelta(days)) for days in (150, 700)]))
        self.model = model
        if name == "CU":
            self.carry, self.calendar = "forwards", Calendar.from_name("LME")
            self.fields = {"calendar": "LME", "lot_size": 25} | draw.choice(({}, {"spot_lag": 2}))
        elif name:
            self.fields = {"calendar": "weekdays"}
        if name in ("ACME", "") and not model and draw.random() < 0.4:
            at = draw.choice((1.4, str(first_day + timedelta(75)), str(first_day + timedelta(500))))
            self.fields["dividends"] = [{"at": at, "amount": 0.04 * self.level}]
            self.smile = None
        if name == "USDJPY":  # conversion takes neither
            self.smile, self.has_curve, self.volatility = None, False, 0.12
        if model:
            self.is_normal = model["name"] == "bachelier"
            self.smile = "strikes" if model == {"name": "local_volatility"} else None
            self.has_curve = False

    def quotes(self, day):
        spot, drift = self.price(day), 0.003 * self.noise(day, "yield")
        quotes = self.fields | {"spot": spot}
        if self.carry == "forwards":
            at = [str(self.first_day + timedelta(days)) for days in (92, 300)]
            quotes["forwards"] = {"at": [*at, 3.5], "values": [spot * (1 + drift) * up for up in (1.02, 1.03, 1.1)]}
        elif self.carry == "curve":
            quotes["dividend_yield"] = {"at": [0.5, 2], "values": [0.012 + drift, 0.02]}
        else:
            quotes["dividend_yield"] = 0.015 + drift
        model = self.model or {}
        if model.get("name") in _MODELS_WITH_A_VOLATILITY or model.keys() & {"volatility", "values", "slices"}:
            return quotes
        volatility = self.volatility_on(day)
        if isinstance(volatility, dict):
            smiles = [volatility | {"at": at} for at in self.expiries]
            if len(smiles) > 1:
                smiles[-1] |= {"delta": "forward" if self.smile_conventions else "spot", "premium_adjusted": False}
            volatility = {"smiles": smiles} | self.smile_conventions
        elif self.has_curve:
            volatility = {"at": [0.3, str(self.first_day + timedelta(600))], "values": [volatility, volatility + 0.03]}
        return quotes | {"volatility": volatility}


class World:
    """A market of one of the kinds `named`, `spot`, `forward`, `assets` and `futures`, over several days."""

    def __init__(self, draw, kind):
        self.kind, self._seed = kind, draw.random()
        month = Month(2027, draw.randint(2, 12))
        # Near a month's end, or near the expiry of WTI, or on any day.
        first = draw.choice((month.last_day - timedelta(draw.randint(0, 5)), month.day(draw.randint(1, 22))))
        self.days = [first, first + timedelta(draw.choice((1, 1, 2, 3)))]
        self.days.append(self.days[-1] + timedelta(draw.choice((1, 4, 9, 16))))
        self.has_closed = draw.random() < 0.3  # each day's own fixing is known
        self.own_quotes = draw.random() < 0.6  # rows may bring them
        self.rate_points = draw.choice((None, None, [0.25, 2], [str(first + timedelta(120)), 3]))
        self.fields = draw.choice(({}, {}, {}, {}, *({"day_count": name} for name in ("act/360", "act/act", "30/360"))))
        self.sources = getattr(self, f"_draw_{kind}")(draw, first)

    def _draw_named(self, draw, first):
        curves = draw.sample(("WTI", "BRENT", "ULSD", "NG", "CRUDE", "TTF"), 2)
        sources = [Futures(draw, name, first) for name in curves]
        sources.append(Swaps(draw, "JET", first))
        name = draw.choice(("CU", "ACME"))
        model = draw.choice(MODELS) if name == "ACME" and draw.random() < 0.4 else None
        sources += [Spot(draw, name, first, model), Spot(draw, "USDJPY", first)]
        if model:
            sources[3].fields["model"] = model
        pairs = [(one.name, other.name) for index, one in enumerate(sources) for other in sources[:index]]
        correlations = [{"between": [*pair], "value": 0.2 if "USDJPY" in pair else 0.7} for pair in pairs]
        self.fields = self.fields | {"correlations": correlations} | draw.choice(({}, {"futures_decorrelation": 0.3}))
        return sources

    def _draw_spot(self, draw, first):
        model = draw.choice(MODELS) if draw.random() < 0.35 else None
        self.fields = self.fields | ({"model": model} if model else {})
        return [Spot(draw, "", first, model)]

    def _draw_forward(self, draw, first):
        source = Spot(draw, "", first)
        source.fields.pop("dividends", None)
        return [source]

    def _draw_assets(self, draw, first):
        self.fields = self.fields | {"correlation": [[1, 0.45], [0.45, 1]]}
        return [Spot(draw, "", first), Spot(draw, "", first)]

    def _draw_futures(self, draw, first):
        self.fields = self.fields | {"futures_decorrelation": 0.25}
        return [Futures(draw, "WTI", first)]

    def market(self, day):
        """Return the market on a day, in JSON."""
        rate = round(0.04 + Random(f"{self._seed}{day}").gauss(0, 0.002), 6)
        if self.rate_points:
            rate = {"at": self.rate_points, "values": [rate, rate - 0.006]}
        market = self.fields | {"valuation_date": str(day), "rate": rate}
        quotes = [
            source.quotes(day) | {"past_fixings": source.history(day, self.has_closed)} for source in self.sources
        ]
        if self.kind == "named":
            return market | {"underlyings": dict(zip((source.name for source in self.sources), quotes, strict=True))}
        if self.kind == "assets":
            return market | {"assets": quotes}
        (quotes,) = quotes
        if self.kind == "forward":
            quotes["forward"] = quotes.pop("spot")
            del quotes["dividend_yield"]
        for future in quotes.get("futures", ()):
            future["expiry"] = str(self.sources[0].expiry(Month(*map(int, future["month"].split("-")))))
        return market | quotes

    def history(self, day, moves=3):
        """Return the quotes of the weekdays up to a day, for value at risk."""
        days = Calendar("weekdays").fixing_days(day - timedelta(14), day, "daily")[-moves - 1 :]

        def series(source, quote):
            if isinstance(source, Spot):
                return {str(past): quote(source, past, None) for past in days}
            return {str(past): {str(m): quote(source, past, m) for m in source.months(past)} for past in days}

        def volatility(source, past, month):
            return round(0.3 + 0.012 * source.noise(past, month, "history"), 5)

        by_name = {source.name or "price": source for source in self.sources}
        with_volatility = [name for name, source in by_name.items() if name != "NG" and not getattr(source, "model", 0)]
        return {
            "prices": {name: series(source, Source.price) for name, source in by_name.items()},
            "volatilities": {name: series(by_name[name], volatility) for name in with_volatility},
        }
