"""Seeded trades of every model, payoff, exercise and kind of market, and the same trades with one input moved."""

import math
import random
from copy import deepcopy
from datetime import date, timedelta
from itertools import combinations

TODAY = date(2027, 3, 1)
ONE_SPOT_MODELS = ("black_scholes",) * 3 + ("bachelier", "heston", "merton", "nig", "cev", "local_volatility")


class RandomTrade:
    """Times are kept in days, so that the request can be written on any day, with dates or with years."""

    features = ()
    holds_its_smile = False  # its Greeks hold volatilities that a moved request would read anew

    def __init__(self, seed):
        draw = self.draw = random.Random(seed)
        self.kind = draw.choice(("spot", "spot", "assets", "futures"))
        self.model = draw.choice(ONE_SPOT_MODELS if self.kind == "spot" else ("black_scholes",) * 3 + ("bachelier",))
        self.dated, self.days = draw.random() < 0.5, draw.choice((40, 120, 360, 1080))
        self.volatility, self.level = draw.choice((0.08, 0.2, 0.35, 0.55)), draw.choice((1.1, 70, 4000))
        payoffs = ["average_price"] * 3 + ["average_strike", "vanilla"]
        self.payoff = draw.choice(payoffs + ["relative"] * (self.model == "black_scholes" and self.kind != "futures"))
        self.geometric = self.model != "bachelier" and self.payoff != "vanilla" and draw.random() < 0.2
        self.american = draw.random() < 0.25 and not (self.geometric and self.payoff == "relative")
        self.spots = [
            self.level * draw.uniform(0.9, 1.1) for _ in range({"spot": 1}.get(self.kind, draw.choice((2, 3))))
        ]
        self.deviation = self.volatility * math.sqrt(self.days / 365 / 3)
        self._choose_features()
        self._choose_schedule()
        self._choose_market()
        self._choose_strike()

    def _choose_features(self):
        """Leave room for a subclass to narrow what has been drawn."""

    def index_of(self, path):
        """Return the index of the underlying that a figure of a Greek belongs to."""
        return path[0] if path else 0

    def room(self, index):
        """Return how far a price can fall and rise before today's fixing crosses a level."""
        return math.inf, math.inf

    def _choose_schedule(self):
        draw, days = self.draw, self.days
        self.continuous = draw.random() < (0.6 if self.payoff == "vanilla" else 0.2)
        self.start = draw.choice((0, 0, days // 4, -days // 2))
        if self.geometric and self.kind == "assets" and self.payoff != "relative":
            self.continuous = False  # its history cannot be given as an average
        count = draw.choice((2, 4, 5))
        self.fixing_days = [self.start + (days - self.start) * step // count for step in range(1, count + 1)]
        self.fixing_days = sorted({*self.fixing_days, *[0] * (self.start <= 0 and draw.random() < 0.25)})
        self.weights = [draw.choice((1, 1, 1, 3)) for _ in self.fixing_days]
        self.lag = 0 if self.american else draw.choice((0, 0, 30))
        self.drifted = draw.uniform(1 - self.deviation, 1 + self.deviation)  # the past, against today's prices

    def _curve(self, level, spread):
        draw = self.draw
        if draw.random() < 0.5:
            return level
        days = sorted(draw.sample([self.days // 4, self.days // 2, self.days * 2 // 3, self.days, 2 * self.days], 2))
        values = [level + spread * draw.uniform(-1, 1) for _ in days]
        return {"days": days, "values": values, "dated": self.dated and draw.random() < 0.6}

    def _choose_market(self):
        draw, volatility = self.draw, self.volatility
        unit = self.level if self.model == "bachelier" else 1
        self.rate = self._curve(draw.choice((-0.005, 0.03, 0.08)), 0.01)
        self.yields = [self._curve(draw.choice((0, 0.02, 0.06)), 0.01) for _ in self.spots]
        self.volatilities = [
            volatility * unit * draw.uniform(0.7, 1.2)
            if self.kind == "futures"
            else self._curve(volatility * unit * draw.uniform(0.7, 1.2), 0.06 * volatility * unit)
            for _ in self.spots
        ]
        self.rolls = [self.days * part // 10 for part in (3, 7, 12)][-len(self.spots) :]
        self.decorrelation = draw.choice((0, 0.3, 3))
        self.correlation = draw.choice((-1, -0.7, 0, 0.5, 0.95, 1) if len(self.spots) == 2 else (-0.4, 0.3, 0.9))
        self.parameters = {
            "heston": {"v0": volatility**2, "kappa": draw.choice((0.5, 3)), "theta": 1.3 * volatility**2}
            | {"vol_of_vol": volatility * draw.choice((0.5, 2.5)), "rho": draw.choice((-0.8, 0.3))},
            "merton": {"intensity": draw.choice((0.2, 3)), "jump_mean": draw.choice((-0.3, 0.05))}
            | {"jump_volatility": draw.choice((0.05, 0.25))},
            "nig": {"alpha": (alpha := draw.choice((7, 25))), "beta": -2, "delta": alpha * volatility**2},
            "cev": {"beta": draw.choice((-1, 0.5, 1.1))},
            "local_volatility": {
                "spots": [self.level * math.exp(side * 2 * self.deviation) for side in (-1, 0, 1)],
                "values": [[volatility * draw.uniform(0.7, 1.4) for _ in range(3)] for _ in range(2)],
            },
        }.get(self.model, {})
        self.surface = {"days": [self.days // 5, self.days * 3 // 5], "dated": self.dated and draw.random() < 0.6}

    def _choose_strike(self):
        draw = self.draw
        spread = self.kind == "assets" and not self.geometric and draw.random() < 0.5
        self.basket = [draw.uniform(0.5, 1) * (-1 if spread and index else 1) for index in range(len(self.spots))]
        units = [1] * len(self.spots) if self.payoff == "relative" else self.spots
        values = [w * unit for w, unit in zip(self.basket, units, strict=True)] if self.kind == "assets" else units[:1]
        self.gross = sum(map(abs, values))
        self.strike = sum(values) + self.gross * self.deviation * draw.choice((-1.5, -0.3, 0, 0.5, 2))
        self.type = draw.choice(("call", "put"))

    @property
    def quiet_days(self):
        """Until anything happens: a fixing, a roll, or a time meeting a curve's point."""
        curves = [c for c in (self.rate, *self.yields, *self.volatilities, self.surface) if isinstance(c, dict)]
        points = [day for curve in curves for day in curve["days"]]
        moving = [self.start, *self.fixing_days, self.days + self.lag, *self.rolls, *points]
        return min(day - point for day in moving for point in (0, *points) if day > point)

    def request(self, greek=None, index=0, by=0.0):
        """With the input behind one Greek moved. For theta, `by` is in days."""
        passed = by if greek == "theta" else 0
        spots = [spot + by * (greek == "delta" and position == index) for position, spot in enumerate(self.spots)]

        def time(day):
            return (TODAY + timedelta(day)).isoformat() if self.dated else (day - passed) / 365

        def times(curve):
            return [time(day) if curve["dated"] else day / 365 for day in curve["days"]]

        def quote(curve, shifted):
            shift = by * shifted
            if isinstance(curve, dict):
                return {"at": times(curve), "values": [value + shift for value in curve["values"]]}
            return curve + shift

        option = {"type": self.type, "payoff": self.payoff, "expiry": time(self.days)}
        option |= {"exercise": "american"} if self.american else {"payment": time(self.days + self.lag)}
        option |= {"average": "geometric"} if self.geometric else {}
        option |= {} if self.payoff == "average_strike" else {"strike": self.strike}
        if self.payoff != "vanilla" or (self.american and not self.continuous):
            listed = {"at": [*map(time, self.fixing_days)]} | (
                {} if self.payoff == "vanilla" else {"weights": self.weights}
            )
            option["fixings"] = {"continuous": True, "start": time(self.start)} if self.continuous else listed
        if self.payoff == "relative" and not (self.continuous and self.start > 0):
            option["initial_prices"] = self.spots
        market = {"rate": quote(self.rate, greek == "rho"), "model": self._model(times, by * (greek == "vega"))}
        market |= {"valuation_date": time(passed)} if self.dated else {}
        underlying_list = [
            {"spot": spot, "dividend_yield": quote(self.yields[position], greek == "dividend_rho")}
            | {"volatility": quote(self.volatilities[position], greek == "vega" and position == index)}
            | self._history(position, passed)
            for position, spot in enumerate(spots)
        ]
        if self.kind == "futures":
            market |= self._history(0, passed) | {"futures_decorrelation": self.decorrelation}
            market["futures"] = [
                {"expiry": time(roll), "price": one["spot"], "volatility": one["volatility"]}
                for roll, one in zip(self.rolls, underlying_list, strict=True)
            ]
        elif self.kind == "assets":
            indices = range(len(spots))
            matrix = [[1 if row == column else self.correlation for column in indices] for row in indices]
            option, market = (
                option | {"basket": self.basket},
                market | {"assets": underlying_list, "correlation": matrix},
            )
        else:
            market |= underlying_list[0]
            if self.model in ("heston", "nig", "local_volatility"):
                del market["volatility"]
        return {"option": option, "market": market}

    def _model(self, times, shift):
        model = {"name": self.model, **deepcopy(self.parameters)}
        if self.model == "heston":
            model |= {name: (math.sqrt(model[name]) + shift) ** 2 for name in ("v0", "theta")}
        if self.model == "local_volatility":
            model |= {"times": times(self.surface), "values": [[v + shift for v in row] for row in model["values"]]}
        return model

    def _history(self, index, passed):
        """What has fixed since today has fixed at the spot."""
        spot = self.spots[index]
        if self.payoff == "vanilla":
            return {}
        if not self.continuous:
            prices = [spot * (self.drifted if day else 1) for day in self.fixing_days if day < passed]
            return {"past_fixings": {"prices": prices}} if prices else {}
        if self.start >= passed:
            return {}
        earlier = -self.start / (passed - self.start)
        drifted = self.drifted**earlier if self.geometric else 1 + (self.drifted - 1) * earlier
        return {"past_fixings": {"average": spot * drifted}}


class RandomTradeWithTerms(RandomTrade):
    """A European trade that may have a digital, a barrier, a lookback, a smile, names, conversion or two calendars."""

    def _choose_features(self):
        draw, gaussian = self.draw, self.model in ("black_scholes", "bachelier")
        self.american, self.term = False, draw.choice(("plain", "digital", "digital", "barrier", "barrier", "lookback"))
        self.setting = draw.choice(("plain", "smile", "smile", "names", "conversion", "two calendars"))
        if not gaussian or (self.setting == "conversion" and self.model == "bachelier"):
            self.setting = "names" if self.setting in ("names", "conversion") else "plain"
        if self.setting == "two calendars":
            self.kind, self.spots, self.dated, self.geometric = "assets", [self.level, 0.95 * self.level], True, False
            self.days, self.term = 12, draw.choice(("plain", "digital"))
            self.deviation = self.volatility * math.sqrt(self.days / 365 / 3)
        if self.setting == "conversion":
            self.kind, self.spots = "spot", self.spots[:1]
        if self.term == "digital" or self.payoff == "relative" or (self.payoff == "vanilla" and self.term != "barrier"):
            self.payoff = "average_price"
        self.geometric &= self.term != "lookback"
        self.features = self.term, self.setting

    def _choose_schedule(self):
        super()._choose_schedule()
        draw = self.draw
        self.continuous &= self.term in ("plain", "digital") and self.setting in ("plain", "names")
        if self.start <= 0 and 0 not in self.fixing_days and draw.random() < 0.5:
            self.fixing_days, self.weights = sorted([*self.fixing_days, 0]), [*self.weights, 1]
        if self.setting == "two calendars":  # Presidents' Day, 14 days ago, closed NYMEX but not ICE
            self.start, self.fixing_days = -14, list(range(-14, self.days + 1))
        self.fixes_today = 0 in self.fixing_days and not self.continuous
        self.features += ("fixing day",) * self.fixes_today

    def _choose_market(self):
        super()._choose_market()
        draw = self.draw
        self.skews = [draw.uniform(-0.2, 0.2) for _ in range(3)]
        self.fixed_rate, self.exchange_correlation = draw.choice((None, 1)), draw.choice((-0.6, 0.4))
        if self.setting == "smile":
            self.volatilities = [
                quote["values"][0] if isinstance(quote, dict) else quote for quote in self.volatilities
            ]
            self.holds_its_smile = self.fixes_today or self.kind == "assets" or self.payoff == "average_strike"
        if self.setting == "conversion":  # the exchange rate is one more spot, near 1 so that the strike still fits
            self.spots.append(1.0)
            self.yields.append(0.02)
            self.volatilities.append(0.12)

    def _choose_strike(self):
        super()._choose_strike()
        draw = self.draw
        self.shares = self.basket if self.kind == "assets" else [1] + [0] * (len(self.spots) - 1)
        self.todays_level = sum(share * spot for share, spot in zip(self.shares, self.spots, strict=True))
        side, distance = draw.choice((1, -1)), draw.choice((0.05, 1.5, 2.5) if self.fixes_today else (1.2, 2.5))
        self.barrier = {
            "kind": ("up" if side > 0 else "down") + draw.choice(("_and_out", "_and_out", "_and_in")),
            "level": self.todays_level + side * self.gross * math.tanh(distance * self.deviation),
            "on": "price" if self.fixes_today or self.geometric else draw.choice(("price", "average")),
        }
        self.extreme = draw.choice(("maximum", "minimum"))
        if self.term == "lookback" and self.fixes_today and self.strike == self.todays_level:
            self.strike += 0.05 * self.gross * self.deviation

    def index_of(self, path):
        if not path or isinstance(path[0], int):
            return super().index_of(path)
        if self.kind != "futures":
            return self._names.index(path[0])
        return [str(future["expiry"]) for future in self.request()["market"]["underlyings"]["A"]["futures"]].index(
            path[1]
        )

    def room(self, index):
        past = [self.todays_level * self.drifted] * (min(self.fixing_days) < 0)
        levels = {"barrier": [self.barrier["level"]], "lookback": [self.strike, *past]}.get(self.term, [])
        converts = self.setting == "conversion" and index == 1 and not self.fixed_rate
        per_unit = self.spots[0] if converts else self.shares[index]
        moves = [(level - self.todays_level) / per_unit for level in levels if self.fixes_today and per_unit]
        return tuple(min((side * move for move in moves if side * move > 0), default=math.inf) for side in (-1, 1))

    @property
    def _names(self):
        return ["WTI", "BRENT"] if self.setting == "two calendars" else ["A", "B", "C"][: len(self.spots)]

    def request(self, greek=None, index=0, by=0.0):
        kind, self.kind = self.kind, "assets" if self.setting == "conversion" else self.kind
        option, market = super().request(greek, index, by).values()
        self.kind = kind
        if self.payoff == "vanilla":
            days = [self._time(day, greek, by) for day in self.fixing_days]
            option["fixings"] = {"at": days}
        option |= {"digital": {"payoff": "digital"}, "barrier": {"barrier": self.barrier}}.get(self.term, {})
        option |= {"average": self.extreme} if self.term == "lookback" else {}
        if self.setting == "smile":
            self._add_smiles(market)
        if self.setting in ("names", "conversion", "two calendars"):
            self._name_the_underlyings(option, market)
        return {"option": option, "market": market}

    def _time(self, day, greek, by):
        return (TODAY + timedelta(day)).isoformat() if self.dated else (day - by * (greek == "theta")) / 365

    def _history(self, index, passed):
        spot = self.spots[index]
        drifted = 1 if self.setting == "conversion" and index == 1 else self.drifted
        if self.continuous:
            return super()._history(index, passed)
        prices = {day: spot * (drifted if day < 0 else 1) for day in self.fixing_days if day < passed}
        if self.setting == "two calendars":
            days = {TODAY + timedelta(day): price for day, price in prices.items() if day != -14 or index == 1}
            return {"past_fixings": {"prices": {str(day): price for day, price in days.items()}}}
        return {"past_fixings": {"prices": list(prices.values())}} if prices else {}

    def _add_smiles(self, market):
        unit = self.level if self.model == "bachelier" else 1
        for spot, quoted in zip(self.spots, market.get("futures") or market.get("assets") or [market], strict=True):
            strikes = [spot * math.exp(side * self.deviation) for side in (-1.9, 0.13, 1.7)]
            values = [quoted["volatility"] + skew * self.volatility * unit / 3 for skew in self.skews]
            smile = {"strikes": strikes, "values": values}
            quoted["volatility"] = smile if self.kind == "futures" else {"smiles": [smile | {"at": 3}]}

    def _name_the_underlyings(self, option, market):
        fields = "spot", "volatility", "dividend_yield", "past_fixings", "futures"
        assets = market.pop("assets", None) or [{name: market.pop(name) for name in fields if name in market}]
        market["underlyings"] = dict(zip(self._names, assets, strict=False))
        option["underlying"] = dict(zip(self._names, option.pop("basket", [1]), strict=False))
        if market.pop("correlation", None):
            value = self.exchange_correlation if self.setting == "conversion" else self.correlation
            market["correlations"] = [{"between": [*pair], "value": value} for pair in combinations(self._names, 2)]
        if self.setting == "conversion":
            option |= {"underlying": "A", "conversion": {"underlying": "B", "fixed_rate": self.fixed_rate}}
        if self.setting == "two calendars":
            option["fixings"] = {"start": str(TODAY + timedelta(self.start))}


def random_trade(seed):
    return (RandomTradeWithTerms if seed % 2 else RandomTrade)(seed)
