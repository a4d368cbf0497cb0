"""The fitted local volatility, the method `diffusion`, and calibration."""

import math

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

import asian_pricer
from asian_pricer.core.black import black
from asian_pricer.engines.methods.diffusion import put_prices as pricing
from asian_pricer.engines.methods.diffusion import transform
from asian_pricer.model.smile import dupire, surface
from tests.support import peers
from tests.support.markets import CRACK, book, flat, month, on_names
from tests.support.smiles import BY_STRIKE, FITTED, LOCAL, SMILE, wti
from tests.support.trades import (
    CONTINUOUS,
    CURVES,
    HESTON,
    MARKET,
    MODELS,
    SEASONED,
    VANILLA,
    assert_within_error,
    price,
    rejection,
    reply,
    simulation,
    trade,
)

LOGNORMAL = {"model": {"name": "cev", "beta": 1}}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        VANILLA,
        SEASONED | {"type": "put"},
        CURVES,
        {"fixings": CONTINUOUS},
        {"fixings": {"count": 33}, "volatility": 2, "expiry": 2},
        {"volatility": 1, "strike": 700},
        {"expiry": 1e-4},
        {"fixings": {"at": [0, 1e-3, 1]}},
        {"basket": [-2], "strike": -190},
    ],
)
def test_a_flat_volatility_gives_the_lognormal_price_within_its_estimate(changes):
    result = reply(**changes | LOGNORMAL)
    assert result.method.name == "diffusion"
    assert result.std_error == 0
    assert result.warnings == []
    assert abs(result.price - price(**changes)) < result.error_estimate < 1e-5 * 100


def test_and_its_greeks():
    assert reply(None, "all", **LOGNORMAL).greeks == pytest.approx(reply(None, "all").greeks, rel=1e-4)


@pytest.mark.parametrize(
    ("rate", "scale", "expiry", "expected"),
    [(0.02, 0.14, 1, 0.055562), (0.0125, 0.35, 2, 0.170926), (0.18, 0.42, 1, 0.217874)],
)
def test_the_square_root_model_as_published(rate, scale, expiry, expected):
    """Foschi, Pagliarani and Pascucci (2013), "Approximations for Asian options in local volatility models"."""
    market = {"spot": 2, "rate": rate, "volatility": scale / math.sqrt(2), "model": {"name": "cev", "beta": 0.5}}
    assert price(**market, strike=2, expiry=expiry, fixings=CONTINUOUS) == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("beta", [-3, 0, 0.6])
def test_cev_vanillas_that_may_be_absorbed_are_quantlibs(beta):
    ql.Settings.instance().evaluationDate = peers.TODAY
    engine = ql.AnalyticCEVEngine(100, 0.6 * 100 ** (1 - beta), beta, peers.curve(0.0))
    for strike in (20, 100, 150):
        result = reply(**VANILLA, rate=0, strike=strike, volatility=0.6, model={"name": "cev", "beta": beta})
        assert abs(result.price - peers.vanilla(engine, strike)) < result.error_estimate < 1e-3


def test_it_reprices_the_quotes_as_it_says():
    fit = asian_pricer.calibrate(MARKET | LOCAL).fit
    assert fit.worst < 3e-4
    for quote in fit.quotes[::2]:
        result = reply(**LOCAL, **VANILLA, strike=quote.strike, expiry=quote.at)
        expected = math.exp(-0.05 * quote.at) * black(1, quote.forward, quote.strike, quote.fitted**2 * quote.at)
        assert result.price == pytest.approx(expected, abs=3e-4)
        assert result.fit.rms == fit.rms


def test_a_futures_quote_holds_under_mean_reversion():
    market = wti(mean_reversion=1.0, model=FITTED)
    quote = asian_pricer.calibrate(market, "WTI").fit.quotes[20]
    result = on_names(market, payoff="vanilla", period=None, expiry="2027-10-15", strike=quote.strike)
    expected = math.exp(-0.04 * quote.at) * black(1, quote.forward, quote.strike, quote.volatility**2 * quote.at)
    assert result.price == pytest.approx(expected, abs=1e-3)
    assert result.fit.mean_reversion == 1.0


def test_a_flat_smile_is_black_scholes():
    smiles = [
        smile | {"values": [value] * 5} for smile, value in zip(BY_STRIKE["smiles"], (0.35, 0.3, 0.28), strict=True)
    ]
    assert price(model=FITTED, volatility={"smiles": smiles}) == pytest.approx(
        price(volatility={"smiles": smiles}), abs=1e-4
    )
    result = reply(model=FITTED)
    assert result.price == price()
    assert "is black_scholes" in result.warnings[0]


def test_quotes_with_an_arbitrage_give_prices_with_none():
    smiles = [
        {"at": 0.5, "strikes": [80, 90, 100, 110, 120], "values": [0.3, 0.3, 0.36, 0.3, 0.3]},
        {"at": 0.6, "strikes": [80, 100, 120], "values": [0.3, 0.2, 0.3]},
    ]
    changes = VANILLA | {"rate": 0, "model": FITTED, "volatility": {"smiles": smiles}}
    replies = [[reply(**changes, strike=k, expiry=years) for k in range(70, 131, 5)] for years in (0.5, 0.6)]
    calls = np.array([[result.price for result in reply] for reply in replies])
    slack = 4 * max(result.error_estimate for reply in replies for result in reply)
    assert (np.diff(calls, 2).min() > -slack, np.diff(calls, axis=0).min() > -slack, slack < 0.02) == (True,) * 3
    assert any("The fit misses" in warning and "expiry 0.6 at strike" in warning for warning in replies[0][0].warnings)


@pytest.mark.parametrize(
    "priced",
    [
        lambda method: reply(method, **LOCAL, strike=112),
        lambda method: reply(method, **MODELS["local_volatility"]),
        lambda method: on_names(wti(mean_reversion=2.0, model=FITTED), method, strike=72),
    ],
    ids=["a spot", "a table", "futures"],
)
def test_the_kernels_simulate_the_same_model(priced):
    simulated = priced(simulation(2**16))
    assert_within_error(simulated, priced(None).price)
    assert 4 * simulated.std_error + simulated.error_estimate < 0.02 * simulated.price


def test_other_payoffs_simulate_and_keep_their_order():
    market, method = wti(mean_reversion=0.5, model=FITTED), {"paths": 2**12, "steps": 60}
    geometric, american = (
        on_names(market, method, **changes) for changes in ({"average": "geometric"}, {"exercise": "american"})
    )
    assert geometric.method.name == "monte_carlo"
    assert geometric.fit.rms < 5e-4
    assert 0.97 * on_names(market).price < geometric.price < on_names(market).price < american.price


def test_delta_holds_the_quotes_and_vega_moves_them():
    def value(spot=100, shift=0.0):
        smiles = [smile | {"values": np.add(smile["values"], shift).tolist()} for smile in BY_STRIKE["smiles"]]
        return price(model=FITTED, volatility={"smiles": smiles}, spot=spot, strike=110)

    result = reply(None, ["delta", "gamma", "vega"], **LOCAL, strike=110)
    up, down = value(102), value(98)
    expected = {
        "delta": (up - down) / 4,
        "gamma": (up + down - 2 * result.price) / 4,
        "vega": (value(shift=1e-3) - value(shift=-1e-3)) / 2e-3,
    }
    assert result.greeks == pytest.approx(expected, rel=3e-3)
    assert "hold each quote" in result.fit.greeks


def test_a_curves_buckets_add_up_to_a_move_of_all_of_it():
    market = wti(mean_reversion=0.5, model=FITTED)
    result = book(
        [month(period="2027-11")],
        market=market,
        greeks="all",
        shifts={"price": [-0.002, 0, 0.002], "volatility": [-0.002, 0, 0.002]},
    )
    greeks, values = result["totals"]["greeks"], np.array(result["ladder"]["values"])
    prices = {future["month"]: future["price"] for future in market["underlyings"]["WTI"]["futures"]}
    by_price = sum(delta * prices[name] for name, delta in greeks["delta"]["WTI"].items())
    assert list(greeks["vega"]["WTI"]) == ["2027-11", "2027-12", "2028-01"]
    assert by_price == pytest.approx((values[2, 1] - values[0, 1]) / 0.004, rel=1e-3)
    assert sum(greeks["vega"]["WTI"].values()) == pytest.approx((values[1, 2] - values[1, 0]) / 0.004, rel=1e-3)


def test_a_book_is_fitted_once_and_each_month_transformed_once(monkeypatch):
    surface.fit_next_slice.cache_clear(), pricing._known_of.cache_clear()
    calls = []
    monkeypatch.setattr(pricing, "transform", lambda *given: calls.append(1) or transform.transform(*given))
    options = [month(strike=strike, period=period) for strike in range(60, 72) for period in ("2027-09", "2027-10")]
    assert book(options, market=wti(model=FITTED))["totals"]["failed"] == 0
    assert surface.fit_next_slice.cache_info().misses == 9
    assert len(calls) == 2 * 2


def test_the_compiled_loops_are_the_numpy_ones(monkeypatch):
    def priced():
        surface.fit_next_slice.cache_clear(), pricing._known_of.cache_clear()
        return reply(**LOCAL)

    compiled = priced()
    for module in (dupire, transform):
        monkeypatch.setattr(module, "compiled_loops", lambda: None)
    twin = priced()
    assert twin.price == pytest.approx(compiled.price, abs=1e-8)
    assert twin.fit.rms == pytest.approx(compiled.fit.rms, abs=1e-8)


@settings(max_examples=25)
@given(st.floats(50, 180), st.floats(0.1, 10), st.integers(1, 8))
def test_bounds_and_scaling(strike, scale, count):
    changes = LOCAL | {"fixings": {"count": count}, "rate": 0}
    call = price(**changes, strike=strike)
    assert max(100 - strike, 0) <= call <= price(**changes | VANILLA, strike=strike) + 1e-4
    smiles = [smile | {"strikes": np.multiply(smile["strikes"], scale).tolist()} for smile in BY_STRIKE["smiles"]]
    scaled = price(**changes | {"volatility": {"smiles": smiles}}, spot=100 * scale, strike=strike * scale)
    assert scaled / scale == pytest.approx(call, abs=1e-5)


def test_what_one_factor_cannot_price_is_rejected_or_said():
    with pytest.raises(asian_pricer.InvalidRequestError, match="with a spread, use black_scholes"):
        on_names(wti() | {"model": FITTED}, **CRACK)
    assert "one factor" in on_names(wti(model=FITTED) | {"futures_decorrelation": 0.2}).warnings[0]
    assert rejection(model=FITTED | {"times": [1]}, volatility=None).field == "market.model.spots"


def test_compare_sets_the_treatments_side_by_side():
    result = {
        name: result.price
        for name, result in asian_pricer.compare(**trade(**SMILE, strike=115), methods=["levy"]).smile.items()
    }
    smiles = BY_STRIKE["smiles"]
    middles = [
        float(np.interp(100 * math.exp(0.05 * smile["at"]), smile["strikes"], smile["values"])) for smile in smiles
    ]
    at_the_money = price(strike=115, volatility={"at": [smile["at"] for smile in smiles], "values": middles})
    expected = {
        "at_the_money": at_the_money,
        "at_the_strike": price(**SMILE, strike=115),
        "local_volatility": price(**LOCAL, strike=115),
    }
    assert result == pytest.approx(expected)


def quoted_by(vanilla):
    """Smiles from a function of strike and days, with no rates."""
    smiles = []
    for days in (30, 182, 730):
        strikes = (100 * np.exp(np.linspace(-0.4, 0.3, 6) * math.sqrt(days / 365))).tolist()
        deviations = [
            ql.blackFormulaImpliedStdDev(ql.Option.Call, k, 100, vanilla(k, days), 1, 0, 0.3, 1e-12) for k in strikes
        ]
        smiles.append(
            {"at": days / 365, "strikes": strikes, "values": np.divide(deviations, math.sqrt(days / 365)).tolist()}
        )
    return {"spot": 100, "rate": 0, "volatility": {"smiles": smiles}}


@pytest.mark.parametrize(
    "model",
    [
        HESTON,
        HESTON | {"v0": 0.02, "kappa": 0.4, "vol_of_vol": 0.9, "rho": 0.4},
        MODELS["merton"]["model"] | {"volatility": 0.2},
        MODELS["nig"]["model"],
        {"name": "cev", "beta": -0.5, "volatility": 0.3},
    ],
    ids=lambda model: model["name"],
)
def test_calibration_finds_the_model_behind_the_quotes(model):
    def vanilla(strike, days):
        if model["name"] == "heston":
            engine = ql.AnalyticHestonEngine(ql.HestonModel(peers.heston(model, rate=0)), 1e-12, 10**5)
            return peers.vanilla(engine, strike, days=days)
        return price(**VANILLA, rate=0, volatility=None, model=model, strike=strike, expiry=days / 365)

    result = asian_pricer.calibrate(quoted_by(vanilla) | {"model": {"name": model["name"]}})
    assert result.model.pop("name") == model["name"]
    assert result.fit.worst < 2e-5
    assert result.warnings == []
    assert result.model == pytest.approx({name: model[name] for name in model.keys() - {"name"}}, rel=2e-3)


def test_a_calibrated_local_volatility_is_ready_to_send():
    market = wti(mean_reversion=1.0, model=FITTED)
    expected, underlying = on_names(market), market["underlyings"]["WTI"]
    underlying["model"] = asian_pricer.calibrate(market, "WTI").model
    for future in underlying["futures"]:
        del future["volatility"]
    result = on_names(market, None, ["vega"])
    assert result.price == pytest.approx(expected.price, abs=1e-9)
    assert result.fit is None
    assert sum(flat(result.greeks).values()) > 0


def test_a_cev_that_would_explode_is_held_back():
    smiles = [{"at": 2, "strikes": [70, 100, 140], "values": [0.3, 0.4, 0.55]}]
    model = asian_pricer.calibrate(MARKET | {"volatility": {"smiles": smiles}, "model": {"name": "cev"}}).model
    assert model["beta"] > 1.2
    assert price(model=model, volatility=None, expiry=2) > 0


@pytest.mark.parametrize(
    ("market", "underlying", "field"),
    [
        (MARKET | {"model": {"name": "heston"}}, None, "market.volatility"),
        (MARKET | SMILE, None, "market.model"),
        (MARKET | SMILE | {"model": {"name": "black_scholes"}}, None, "market.model.name"),
        (wti(model={"name": "heston"}), "WTI", "market.underlyings.WTI.model"),
        (wti(model=FITTED), None, "underlying"),
    ],
)
def test_calibration_refuses(market, underlying, field):
    with pytest.raises(asian_pricer.InvalidRequestError) as caught:
        asian_pricer.calibrate(market, underlying)
    assert caught.value.errors[0].field == field


def test_trades_that_share_their_bumps_keep_their_own_greeks():
    market, options = (
        wti(model=FITTED),
        [month(period="2027-06", strike=k, type=t) for k, t in ((64, "put"), (68, "call"))],
    )
    for option, result in zip(options, book(options, market=market, greeks="all")["results"], strict=True):
        assert flat(result["greeks"]) == pytest.approx(flat(asian_pricer.price(option, market, greeks="all").greeks))
