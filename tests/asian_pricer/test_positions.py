"""Swaps, futures, listed options and structures, held to identities and to sums that are worked out here."""

import math
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import asian_pricer
from asian_pricer import InvalidRequestError
from tests.support.desks import with_smiles
from tests.support.markets import CRACK, book, flat, month, named_market, on_names

COLLAR = [{"type": "put", "strike": 60}, {"type": "call", "strike": 76, "ratio": -1}]
LISTED = {"period": None, "contract": "2027-10"}
OCTOBER = 68 * 0.97  # the price of that WTI contract
SCHEDULES = [
    {"period": "2027-06"},
    {"period": "2027-07/2027-11", "per": "day"},
    {"period": "2027-H2", "per": "total", "underlying": "BRENT"},
    {"fixings": {"last_days": 3}},
    {"margining": "futures"},
    {"gearing": 1.2, "spread": -9, "payment_lag": 5},
    {"underlying": "EURUSD", "fixings": {"calendar": "weekdays"}, "strike": 1.1},
    CRACK,
    LISTED | {"expiry": "2027-09-01"},
]


def figures(result):
    return flat({"price": result.price, "value": result.value} | result.greeks)


def assert_adds_up(whole, parts):
    """Check that a result is the sum of some others, each of which comes with its ratio."""
    actual, expected = figures(whole), {}
    for ratio, part in parts:
        for path, figure in figures(part).items():
            expected[path] = expected.get(path, 0) + ratio * figure
    for path in actual.keys() | expected.keys():
        assert actual.get(path, 0) == pytest.approx(expected.get(path, 0), rel=1e-5, abs=1e-5), path


@pytest.mark.parametrize("terms", SCHEDULES, ids=str)
@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.floats(0.8, 1.2))
def test_a_call_less_a_put_is_a_swap(terms, moneyness):
    terms = terms | {"strike": moneyness * terms.get("strike", 67), "greeks": "all"}
    call, put, swap = (on_names(type=kind, **terms) for kind in ("call", "put", "swap"))
    assert_adds_up(swap, [(1, call), (-1, put)])


@pytest.mark.parametrize("terms", [{}, {"period": "2027-06/2027-09", "per": "day"}, LISTED | {"exercise": "american"}])
def test_a_structure_is_the_sum_of_its_legs(terms):
    legs = [*COLLAR, {"type": "put", "strike": 52, "ratio": -2}]
    parts = [
        (leg.get("ratio", 1), on_names(type=leg["type"], strike=leg["strike"], greeks="all", **terms)) for leg in legs
    ]
    assert_adds_up(on_names(type=None, strike=None, structure=legs, greeks="all", **terms), parts)


def test_a_future_is_not_discounted_and_needs_no_volatility():
    market = named_market()
    for future in market["underlyings"]["WTI"]["futures"]:
        del future["volatility"]
    result = on_names(market, type="future", strike=70, lots=-3, greeks=["delta", "rho"], **LISTED)
    assert result.value == pytest.approx(-3000 * (OCTOBER - 70))
    assert flat(result.greeks) == pytest.approx({("delta", "WTI", "2027-10"): 1, ("rho",): 0})


def test_futures_margining_leaves_out_the_discount_and_early_exercise():
    terms = LISTED | {"expiry": "2027-09-15", "type": "put"}
    undiscounted = on_names(**terms).price * math.exp(0.04 * 92 / 365)
    for exercise in ("european", "american"):
        assert on_names(margining="futures", exercise=exercise, **terms).price == pytest.approx(undiscounted)
    brent = terms | {"underlying": "BRENT", "expiry": None}
    assert on_names(exercise="american", **brent).price == on_names(margining="futures", **brent).price


def test_a_last_day_swap_reads_its_own_contract_on_that_day():
    years = (date(2027, 9, 21) - date(2027, 6, 15)).days / 365
    result = on_names(type="swap", period="2027-10", fixings={"last_days": 1})
    assert result.price == pytest.approx((OCTOBER - 67) * math.exp(-0.04 * years))


@pytest.mark.parametrize(
    ("size", "barrels"),
    [
        ({"quantity": 10}, [10, 10, 10]),
        ({"quantity": 10, "per": "day"}, [310, 310, 300]),
        ({"lots": 6, "per": "total"}, [2000, 2000, 2000]),
        ({"quantity": 84, "unit": "gal"}, [2, 2, 2]),
    ],
)
def test_a_size_is_shared_among_the_months(size, barrels):
    prices = [on_names(period=period).price for period in ("2027-07", "2027-08", "2027-09")]
    expected = sum(price * count for price, count in zip(prices, barrels, strict=True))
    assert on_names(period="Q3-27", **size).value == pytest.approx(expected)


@pytest.mark.parametrize("smiles", [False, True])
def test_a_book_hedged_with_its_own_delta_in_futures_has_none_left(smiles):
    market = named_market()
    del market["underlyings"]["EURUSD"]
    if smiles:
        market = with_smiles({"market": market, "trades": []})["market"]
    options = [
        month(lots=40, period="2027-06/2027-10"),
        month(type="swap", quantity=-700, per="day", underlying="BRENT"),
        month(type=None, strike=None, structure=COLLAR, lots=25),
        month(exercise="american", lots=-12, **LISTED),
    ]
    lots = flat(book(options, market=market, greeks=["delta"])["totals"]["lots"])
    hedges = [
        {"type": "future", "underlying": name, "contract": contract, "strike": 60, "lots": -count}
        for (name, contract), count in lots.items()
    ]
    totals = book(options + hedges, market=market, greeks=["delta"])["totals"]
    assert totals["failed"] == 0
    assert max(map(abs, lots.values())) > 10
    assert flat(totals["lots"]) == pytest.approx(dict.fromkeys(lots, 0), abs=1e-9)


def test_the_ladder_is_the_book_in_each_moved_market():
    options = [
        month(type="swap", lots=3, period="2027-06"),
        month(type="future", lots=-2, **LISTED),
        month(type=None, strike=None, structure=COLLAR, quantity=90, period="Q3-27", per="day"),
        month(exercise="american", lots=1, **LISTED),
    ]
    moved = named_market()
    for future in moved["underlyings"]["WTI"]["futures"]:
        future.update(price=future["price"] * 0.9, volatility=future["volatility"] + 0.05)
    ladder = book(options, market=named_market(), shifts={"price": [-0.1], "volatility": [0.05]})["ladder"]
    assert ladder["values"] == [[pytest.approx(book(options, market=moved)["totals"]["value"])]]


@pytest.mark.parametrize("kind", [{"type": "swap"}, {"type": None, "strike": None, "structure": COLLAR}])
def test_a_simulation_agrees_with_the_true_price(kind):
    simulated = on_names(method={"name": "monte_carlo", "paths": 2**15}, **kind)
    true = on_names(**kind)
    error_bars = 4.5 * (simulated.std_error or 0) + (true.error_estimate or 0)
    assert simulated.price == pytest.approx(true.price, abs=error_bars + 1e-9)


def test_a_solved_collar_costs_nothing():
    def collar(ceiling):
        legs = [COLLAR[0], {"type": "call", "ratio": -1} | ceiling]
        return month(type=None, strike=None, structure=legs, period="Q4-27", per="day")

    strike = asian_pricer.solve_strike(collar({}), named_market()).strike
    assert asian_pricer.price(collar({"strike": strike}), named_market()).value == pytest.approx(0, abs=1e-6)


def test_a_swaps_fair_price_is_the_forward():
    swap = month(type="swap", strike=None, period="2027-10", fixings={"last_days": 1})
    assert asian_pricer.solve_strike(swap, named_market()).strike == pytest.approx(OCTOBER)


@pytest.mark.parametrize(("changes", "price", "field"), [({"strike": None}, -1, "price"), ({}, 1, "option.strike")])
def test_a_strike_that_cannot_be_solved_for_is_rejected(changes, price, field):
    with pytest.raises(InvalidRequestError) as caught:
        asian_pricer.solve_strike(month(**changes), named_market(), price)
    assert [error.field for error in caught.value.errors] == [field]


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"type": "future"}, "option.contract"),
        ({"type": "swap", "exercise": "american"}, "option.exercise"),
        ({"structure": COLLAR}, "option.type"),
        ({"contract": "2027-10"}, "option.period"),
        (LISTED | {"expiry": "2027-10-15"}, "option.expiry"),
        ({"quantity": 5, "unit": "t"}, "option.unit"),
        ({"lots": 5, "unit": "bbl"}, "option.unit"),
    ],
)
def test_terms_that_conflict_name_their_field(changes, field):
    with pytest.raises(InvalidRequestError) as caught:
        on_names(**changes)
    assert [error.field for error in caught.value.errors] == [field]


@pytest.mark.parametrize("analyse", [asian_pricer.bounds, asian_pricer.compare])
def test_an_analysis_of_one_option_rejects_a_structure(analyse):
    with pytest.raises(InvalidRequestError, match="single call or put"):
        analyse(month(type=None, strike=None, structure=COLLAR), named_market())
