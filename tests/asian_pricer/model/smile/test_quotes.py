"""Quotes in each form, and the volatility at the strike that remains."""

import math

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import asian_pricer
from asian_pricer.core.black import black
from asian_pricer.engines.methods.table import METHODS
from asian_pricer.model.smile.deltas import DeltaConvention
from tests.support.markets import CRACK, book, flat, month, named_market, on_names
from tests.support.methods import NARROW, NEAREST_TRADES, SETTINGS
from tests.support.smiles import BY_STRIKE, DELTAS, SMILE, wti
from tests.support.trades import AVERAGE_STRIKE, CONTINUOUS, OPTION, SEASONED, VANILLA, price, rejection, reply, trade


def curve_at(strikes):
    smiles = BY_STRIKE["smiles"]
    pairs = zip(smiles, np.broadcast_to(strikes, len(smiles)), strict=True)
    values = [float(np.interp(strike, smile["strikes"], smile["values"])) for smile, strike in pairs]
    return {"at": [smile["at"] for smile in smiles], "values": values}


def one(**quotes):
    return {"volatility": {"smiles": [{"at": 1, **quotes}]}}


@pytest.mark.parametrize("delta", [-0.1, -0.25, 0.25, 0.1, "atm"])
@pytest.mark.parametrize(
    ("kind", "spot", "adjusted"), [("Fwd", 0, 0), ("Spot", 1, 0), ("PaFwd", 0, 1), ("PaSpot", 1, 1)]
)
def test_strikes_from_deltas_are_quantlibs(delta, kind, spot, adjusted):
    side = ql.Option.Put if delta != "atm" and delta < 0 else ql.Option.Call
    theirs = ql.BlackDeltaCalculator(side, getattr(ql.DeltaVolQuote, kind), 90.72, 0.97, 0.94, 0.2 * math.sqrt(2))
    expected = theirs.atmStrike(ql.DeltaVolQuote.AtmDeltaNeutral) if delta == "atm" else theirs.strikeFromDelta(delta)
    ours = DeltaConvention(90.72 * 0.94 / 0.97, 2, 0.94 if spot else 1, bool(adjusted))
    assert ours.strike(delta, 0.2) == pytest.approx(expected, rel=1e-8)


def test_both_brokers_strangles_hold_on_a_steep_smile():
    """USDJPY at one year, as in Clark (2011), chapter 3. The 10-delta quotes are made up."""
    quotes = {"at": 1, "atm": 0.1595, "deltas": [0.25, 0.1], "risk_reversals": [-0.0955, -0.18]}
    smiles = {"smiles": [quotes | {"strangles": [0.00175, 0.05]}], "delta": "spot", "premium_adjusted": True}
    market = {"spot": 90.72, "rate": 0.0171, "dividend_yield": 0.0294} | VANILLA
    for delta, volatility in ((0.25, 0.16125), (0.1, 0.2095)):
        legs = []
        for name, side in (("call", ql.Option.Call), ("put", ql.Option.Put)):
            discounts = math.exp(-0.0171), math.exp(-0.0294)
            strikes = ql.BlackDeltaCalculator(side, ql.DeltaVolQuote.PaSpot, 90.72, *discounts, volatility)
            legs.append(market | {"type": name, "strike": strikes.strikeFromDelta(side * delta)})
        expected = sum(price(**leg, volatility=volatility) for leg in legs)
        assert sum(price(**leg, volatility=smiles) for leg in legs) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", [name for name in METHODS if name not in ("bachelier", "diffusion", *NARROW)])
def test_every_method_takes_the_curve_at_the_strike(name):
    changes = {"strike": 112} | NEAREST_TRADES.get(name, {})
    read_at = 112 if changes["strike"] else 100 * np.exp(0.05 * np.array([0.25, 0.6, 1.5]))
    method = SETTINGS[name] | ({"steps": 12} if name == "crr" else {})
    result = reply(method, **changes | SMILE)
    assert result.price == pytest.approx(price(method, **changes, volatility=curve_at(read_at)), rel=1e-9)
    assert "convention" in result.smile.convention


@pytest.mark.parametrize(
    ("changes", "remaining"),
    [
        (SEASONED | {"strike": 105}, (5 * 105 - 96 - 103) / 3),
        (SEASONED | {"strike": 105, "average": "geometric"}, (105**5 / 96 / 103) ** (1 / 3)),
        ({"gearing": 2, "spread": 10, "strike": 230}, 110),
        ({"fixings": {"count": 4, "include_start": True}, "strike": 109}, 112),
        ({"fixings": CONTINUOUS | {"start": -1}, "past_fixings": {"average": 90}}, 110),
        ({"payoff": "relative", "strike": 1.1}, 110),
        (VANILLA | {"strike": 90, "exercise": "american"}, 90),
    ],
)
def test_the_strike_that_remains(changes, remaining):
    result = reply(**changes | SMILE)
    assert result.smile.strike == pytest.approx(remaining)
    assert result.price == pytest.approx(price(**changes, volatility=curve_at(remaining)), rel=1e-9)


def test_the_value_does_not_jump_as_a_fixing_passes():
    def value(first, **history):
        return price(**SMILE, strike=115, fixings={"at": [first, 0.5, 1]}, **history)

    fixed = value(0, past_fixings={"prices": [100]})
    after = value(-1e-9, past_fixings={"prices": [100]})
    assert [value(1e-9), value(0), after] == pytest.approx([fixed] * 3, abs=1e-6)


def test_with_no_fixed_strike_it_reads_at_the_forward():
    assert reply(**AVERAGE_STRIKE | SMILE).smile.strike is None
    result, market = on_names(wti(), **CRACK), named_market(futures_decorrelation=None)
    for future in market["underlyings"]["WTI"]["futures"]:
        future["volatility"] = result.smile.volatility["WTI"].get(future["month"], 0.3)
    assert result.price == pytest.approx(on_names(market, **CRACK).price, rel=1e-12)
    assert 0.33 < result.smile.volatility["WTI"]["2027-10"] < 0.336  # a little below the delta-neutral strike


def test_bachelier_reads_normal_quotes_about_a_negative_price():
    market = {"spot": -1, "rate": 0, "model": {"name": "bachelier"}} | VANILLA
    strike = -1 + 0.6744897501960817 * 4  # 25 delta
    result = price(**market, **one(deltas=[-0.25, "atm", 0.25], values=[5, 3, 4]), strike=strike)
    assert result == pytest.approx(price(**market, volatility=4, strike=strike), rel=1e-12)


@pytest.mark.parametrize("reversion", [0, 1.5])
def test_trades_that_share_a_contract_read_their_own_strikes(reversion):
    market = wti(mean_reversion=reversion)
    market["underlyings"]["SX"] = {"spot": 100, **SMILE}
    options = [month(strike=strike, period=period) for strike in (50, 67, 80) for period in ("2027-06", "2027-Q4")]
    spots = (OPTION | {"underlying": "SX", "strike": strike} for strike in (80, 120))
    options += [spot | {"fixings": fixings} for spot in spots for fixings in ({"count": 5}, CONTINUOUS)]
    for option, result in zip(options, book(options, market=market, greeks="all")["results"], strict=True):
        alone = asian_pricer.price(option, market, greeks="all")
        assert flat([result["price"], result["greeks"]]) == pytest.approx(
            flat([alone.price, alone.greeks]), rel=1e-6, abs=1e-9
        )
        assert result.get("smile") == (alone.smile and alone.smile.model_dump())


def test_greeks_hold_what_was_read():
    expected = reply(None, "all", strike=112, volatility=curve_at(112)).greeks
    assert reply(None, "all", strike=112, **SMILE).greeks == pytest.approx(expected)


def by_strike(market, price_shift=0.0, volatility_shift=0.0):
    """The WTI quotes at the strikes that they have in this market, then shifted."""
    moved = wti()
    request = market | {"model": {"name": "local_volatility"}}
    quotes = asian_pricer.calibrate(request, "WTI").fit.quotes
    for index, future in enumerate(moved["underlyings"]["WTI"]["futures"]):
        smile_quotes = quotes[5 * index : 5 * index + 5]
        values = [quote.volatility + volatility_shift for quote in smile_quotes]
        future |= {"price": future["price"] * (1 + price_shift)}
        future["volatility"] = {"strikes": [quote.strike for quote in smile_quotes], "values": values}
    return moved


@pytest.mark.parametrize("model", ["black_scholes", "local_volatility"])
def test_a_ladder_holds_each_quote_at_its_strike(model):
    options = [month(strike=75), month(strike=60, type="put"), month(period="2027-06", strike=66)]
    options += [month(payoff="average_strike", strike=None)] * (model == "black_scholes")
    market, under = wti(), {"model": {"name": model}}
    ladder = book(options, market=market | under, shifts={"price": [0.02], "volatility": [-0.03]})["ladder"]
    expected = book(options, market=by_strike(market, 0.02, -0.03) | under)["totals"]["value"]
    assert ladder["values"][0][0] == pytest.approx(expected, rel=1e-7)


def test_the_explained_change_holds_each_quote_at_its_strike():
    earlier, today = wti(), by_strike(wti(), 0.03) | {"valuation_date": "2027-06-16"}
    today["underlyings"]["WTI"]["past_fixings"]["prices"]["2027-06-15"] = 68
    explain = book([month(strike=75)], market=today, previous_market=earlier)["explain"]
    assert explain["volatilities"] == pytest.approx(0, abs=1e-12)
    assert explain["other"] == pytest.approx(0, abs=1e-12)
    assert explain["time"] == pytest.approx(
        on_names(earlier, None, ["theta"], strike=75).greeks["theta"] / 365, rel=0.01
    )


def test_a_smile_that_has_expired_is_left_behind():
    smiles = [
        smile | {"at": day} for smile, day in zip(BY_STRIKE["smiles"], ("2027-02-01", "2027-08-01"), strict=False)
    ]
    request = trade(**VANILLA, expiry="2027-08-01", valuation_date="2027-01-04", volatility={"smiles": smiles}, rate=0)
    (result,) = asian_pricer.scenarios(**request, vary={"valuation_date": ["2027-03-01"]}).prices
    assert result == pytest.approx(black(1, 100, 100, 0.29**2 * 153 / 365))


def test_quotes_with_an_arbitrage_are_priced_and_named():
    assert reply(**SMILE).warnings == []
    (butterfly,) = reply(**one(strikes=[90, 100, 110], values=[0.3, 0.36, 0.3])).warnings
    assert "a butterfly of expiry 1 at strike 100" in butterfly
    assert "a call spread of expiry 1 at strike 110" in reply(**one(strikes=[100, 110], values=[0.2, 0.5])).warnings[0]
    smiles = [{"at": years, "strikes": [90, 110], "values": [value] * 2} for years, value in ((0.5, 0.4), (1, 0.2))]
    result = reply(**VANILLA, rate=0, volatility={"smiles": smiles})
    assert "a calendar spread from expiry 0.5 to expiry 1 at strikes 90, 110" in result.warnings[0]
    assert result.price == pytest.approx(black(1, 100, 100, 0.08))
    assert "held level" in result.warnings[1]


def test_a_future_is_named_only_to_the_trades_that_read_it():
    market = wti()
    market["underlyings"]["WTI"]["futures"][3]["volatility"] = {"strikes": [64, 66, 68], "values": [0.3, 0.4, 0.3]}
    assert "a butterfly of WTI 2027-10 at strike 66" in on_names(market).warnings[0]
    assert on_names(market, period="2027-11").warnings == []


FX = {"atm": 0.2, "deltas": [0.25], "risk_reversals": [0.01]}


@pytest.mark.parametrize(
    ("quotes", "field", "warnings"),
    [
        ({"strikes": [90, 100], "values": [0.3]}, ".values", "one each"),
        ({"strikes": [90, 90], "values": [0.3, 0.3]}, ".strikes", "once"),
        ({"strikes": [0.9, 1.1], "values": [0.3, 0.3]}, ".strikes", "give prices"),
        ({"strikes": [90], "values": [30]}, ".values", "send 0.30"),
        ({"strikes": [90], "values": [-0.3]}, ".values.0", "greater than 0"),
        ({"strikes": [90], "deltas": [0.2], "values": [0.3]}, ".deltas", "remove this"),
        ({"values": [0.3]}, ".strikes", "required"),
        ({"deltas": [-25, 25], "values": [0.3, 0.3]}, ".deltas.0", "0.25 for 25 delta"),
        ({"deltas": [-0.25, 0.75], "values": [0.3, 0.31]}, "", "one quote"),
        ({"deltas": [0.25, 0.2], "values": [0.6, 0.2]}, "", "wrong way round"),
        (FX, ".butterflies", "required"),
        (FX | {"butterflies": [0.01], "strangles": [0.01]}, ".butterflies", "remove this"),
        (FX | {"butterflies": [-0.3]}, "", "a volatility of"),
        (FX | {"deltas": [-0.25], "butterflies": [0.01]}, ".deltas.0", "together"),
        (FX | {"risk_reversals": [-0.6], "strangles": [0.0]}, ".risk_reversals", "one unit"),
        (FX | {"deltas": [0.25, 0.2], "risk_reversals": [0, 0], "strangles": [0.3, -0.1]}, "", "no smile"),
    ],
)
def test_a_smile_that_makes_no_sense_is_rejected_by_its_place(quotes, field, warnings):
    error = rejection(**one(**quotes))
    assert error.field == f"market.volatility.smiles.0{field}", error
    assert warnings in error.message, error


def test_other_models_are_sent_to_calibrate():
    assert "/v1/calibrate" in rejection(**SMILE, model={"name": "cev", "beta": 0.5}).message


@given(st.floats(60, 160), st.floats(0.01, 100), st.floats(-0.1, 0.1))
def test_parity_and_scaling(strike, scale, skew):
    smile = one(deltas=DELTAS, values=[0.3 - skew * side for side in (-0.5, -0.25, 0, 0.25, 0.5)])
    call, put = (price(**smile, strike=strike, type=kind) for kind in ("call", "put"))
    assert call - put == pytest.approx(price(strike=strike) - price(strike=strike, type="put"), abs=1e-6)
    assert price(**smile, strike=strike * scale, spot=100 * scale) == pytest.approx(call * scale, abs=1e-6 * scale)
