"""QuantLib on the standard trade. The tests use it as a second opinion.

QuantLib takes whole days. So that n fixings are evenly spaced, a year is `days` of them, and every rate and variance
is scaled to match.
"""

import math

import QuantLib as ql

TODAY = ql.Date(4, 1, 2027)
_DAY_COUNT = ql.Actual365Fixed()


def curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, _DAY_COUNT))


def quoted_process(spot, rate, volatility, dividend_yield=0.0):
    ql.Settings.instance().evaluationDate = TODAY
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, _DAY_COUNT))
    return ql.BlackScholesMertonProcess(spot, curve(dividend_yield), curve(rate), surface)


def black_scholes(days=365, spot=100.0, rate=0.05, volatility=0.3, dividend_yield=0.0):
    scale = 365 / days
    quote = ql.QuoteHandle(ql.SimpleQuote(spot))
    return quoted_process(quote, rate * scale, volatility * math.sqrt(scale), dividend_yield * scale)


def heston(model, days=365, spot=100.0, rate=0.05):
    ql.Settings.instance().evaluationDate = TODAY
    scale = 365 / days
    scaled = (model[name] * scale for name in ("v0", "kappa", "theta", "vol_of_vol"))
    return ql.HestonProcess(
        curve(rate * scale), curve(0.0), ql.QuoteHandle(ql.SimpleQuote(spot)), *scaled, model["rho"]
    )


def asian(fixings, engine, strike=100.0, kind=ql.Option.Call, average=ql.Average.Arithmetic):
    """With one fixing a day, for an engine whose year has `fixings` days."""
    dates = [TODAY + day for day in range(1, fixings + 1)]
    payoff, accrued = ql.PlainVanillaPayoff(kind, strike), float(average == ql.Average.Geometric)
    option = ql.DiscreteAveragingAsianOption(average, accrued, 0, dates, payoff, ql.EuropeanExercise(dates[-1]))
    option.setPricingEngine(engine)
    return option.NPV()


def vanilla(engine, strike, kind=ql.Option.Call, days=365, *, american=False):
    exercise = ql.AmericanExercise(TODAY, TODAY + days) if american else ql.EuropeanExercise(TODAY + days)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(kind, strike), exercise)
    option.setPricingEngine(engine)
    return option.NPV()


def monte_carlo(paths, *, best=False):
    """Plain paths; or its best: Sobol points, a Brownian bridge and the geometric control."""
    engine = ql.MCDiscreteArithmeticAPEngine(
        black_scholes(252),
        "ld" if best else "pr",
        brownianBridge=best,
        controlVariate=best,
        requiredSamples=paths,
        seed=1,
    )
    return asian(252, engine)
