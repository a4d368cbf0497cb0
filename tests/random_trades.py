"""Seeded trades of every model, payoff, exercise and kind of market, and the same trades with one input moved."""

import math
import random
from copy import deepcopy
from datetime import date, timedelta

TODAY = date(2027, 3, 1)
ONE_SPOT_MODELS = ("black_scholes",) * 3 + ("bachelier", "heston", "merton", "nig", "cev", "local_volatility")


class RandomTrade:
    """Times are kept in days, so that the request can be written on any day, with dates or with years."""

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
        self._choose_schedule()
        self._choose_market()
        self._choose_strike()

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
        self.basket = [draw.uniform(0.5, 1) * (-1 if spread and place else 1) for place in range(len(self.spots))]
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
        spots = [spot + by * (greek == "delta" and place == index) for place, spot in enumerate(self.spots)]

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
        each = [
            {"spot": spot, "dividend_yield": quote(self.yields[place], greek == "dividend_rho")}
            | {"volatility": quote(self.volatilities[place], greek == "vega" and place == index)}
            | self._history(place, passed)
            for place, spot in enumerate(spots)
        ]
        if self.kind == "futures":
            market |= self._history(0, passed) | {"futures_decorrelation": self.decorrelation}
            market["futures"] = [
                {"expiry": time(roll), "price": one["spot"], "volatility": one["volatility"]}
                for roll, one in zip(self.rolls, each, strict=True)
            ]
        elif self.kind == "assets":
            places = range(len(spots))
            matrix = [[1 if row == column else self.correlation for column in places] for row in places]
            option, market = option | {"basket": self.basket}, market | {"assets": each, "correlation": matrix}
        else:
            market |= each[0]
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

    def _history(self, place, passed):
        """What has fixed since today has fixed at the spot."""
        spot = self.spots[place]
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
