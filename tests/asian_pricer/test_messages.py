"""Every error and warning has a code and parameters, by every path that it may take to the user."""

import ast
import json
import pickle
import re
from string import Formatter

import pytest
from hypothesis import given
from hypothesis import strategies as st

import asian_pricer
from asian_pricer import InvalidRequestError, Result
from asian_pricer.core.messages import UNCODED, Message
from asian_pricer.portfolio.risk.explain import _DOUBTS
from tests.support.docs import ROOT
from tests.support.trades import trade

_MARKET = {"valuation_date": "2027-05-12", "rate": 0.04}
_MARKET |= {
    "underlyings": {"WTI": {"futures": [{"month": f"2027-{n:02}", "price": 66, "volatility": 0.3} for n in (6, 7, 8)]}}
}
_CALL = {"type": "call", "strike": 66, "underlying": "WTI"}


def messages_in_the_source():
    """Yield each call that makes a message from a code that is written out."""
    for path in sorted([*(ROOT / "asian_pricer").rglob("*.py"), *(ROOT / "service").rglob("*.py")]):
        for node in ast.walk(ast.parse(path.read_text())):
            is_message = isinstance(node, ast.Call) and ast.unparse(node.func) in ("Message", "CellError")
            if is_message and isinstance(node.args[0], ast.Constant):
                yield f"{path.name}:{node.lineno}", node


def test_every_code_is_in_the_docs():
    documented = set(re.findall(r"`([a-z_]+)`", (ROOT / "docs/errors.md").read_text()))
    codes = {call.args[0].value for _, call in messages_in_the_source()} | _DOUBTS.keys()
    assert len(codes) > 50
    assert codes - documented == set()


def test_every_template_has_exactly_its_parameters():
    """Many errors are rare, and a slip in one's template would turn it into a crash."""
    for where, call in messages_in_the_source():
        assert not isinstance(call.args[1], ast.JoinedStr), f"{where} puts a value in its template"
        if isinstance(call.args[1], ast.Constant) and all(keyword.arg for keyword in call.keywords):
            names = {name for _, name, _, _ in Formatter().parse(call.args[1].value) if name and "." not in name}
            assert names == {keyword.arg for keyword in call.keywords}, where


@given(st.text(), st.floats())
def test_a_users_text_is_never_read_as_a_template(text, number):
    message = Message("unknown_name", "no {name} at {number:g}", name=text, number=number)
    longer = message.located("a {file}").followed_by("; see {option.period}")
    assert longer == f"a {{file}}: no {text} at {number:g}; see option.period"
    assert longer.for_a_file(str.upper).endswith("; see OPTION.PERIOD")
    for copy in (
        pickle.loads(pickle.dumps(longer)),
        Message.of(json.loads(json.dumps(longer.as_json(), allow_nan=False))),
    ):
        assert copy == longer
        assert copy.code == "unknown_name"
        assert copy.parameters["name"] == text


@pytest.mark.parametrize(
    ("change", "code", "parameters"),
    [
        ({"period": "2027-05"}, "missing_fixing", {}),
        ({"contract": "2027-12"}, "missing_contract", {"month": "2027-12"}),
        ({"period": "2027-06", "underlying": "WIT"}, "unknown_underlying", {"name": "WIT"}),
        ({"period": "2027-06", "strik": 1}, "unknown_field", {"suggestion": "strike"}),
        ({"period": "2027-06", "strike": "66"}, "wrong_type", {}),
        ({"period": "June"}, "invalid_period", {}),
        ({"expiry": "2027-02-30"}, "invalid_date", {"value": "2027-02-30"}),
        ({"period": "2027-06", "payment_lag": -1}, "invalid_value", {"ge": 0}),
    ],
)
def test_an_error_has_one_code_in_the_library_over_http_and_in_a_book(service, change, code, parameters):
    request = {"option": _CALL | change, "market": _MARKET}
    with pytest.raises(InvalidRequestError) as raised:
        asian_pricer.price(**request)
    assert raised.value.code == code
    problem = service.http.post("/v1/price", json=request).json()
    assert problem["type"].endswith(f":{code}")
    assert problem["errors"][0]["code"] == code
    assert problem["errors"][0]["parameters"].items() >= parameters.items()
    assert service.http.post("/v1/book", json={"trades": [request]}).json()["results"][0]["error"] == problem


def test_too_much_work_is_told_from_a_mistake(service):
    problem = service.http.post("/v1/price", json=trade() | {"method": {"name": "monte_carlo", "paths": 10**11}}).json()
    assert problem["code"] == "too_much_work"
    assert problem["parameters"]["seconds"] > problem["parameters"]["limit"]


def test_a_warning_keeps_its_code_alone_in_a_strip_and_in_columns(service):
    options = [_CALL | {"period": period, "roll": "on_expiry"} for period in ("2027-06", "2027-06/2027-06")]
    options += [_CALL | {"period": "2027-03/2027-04"}]
    book = {"trades": [{"option": option} for option in options], "market": _MARKET}
    replies = service.http.post("/v1/book", json=book).json()["results"]
    replies += [service.http.post("/v1/price", json={"option": option, "market": _MARKET}).json() for option in options]
    for reply in (part for whole in replies for part in (whole, *whole.get("legs", ()))):
        assert [notice["message"] for notice in reply["notices"]] == reply["warnings"]
        assert {notice["code"] for notice in reply["notices"]} in ({"assumed_terms"}, {"trade_paid"})
    assert Result.model_validate(replies[3]).warnings[0].parameters == {"product": "WTI", "roll": "after_expiry"}


def test_a_cell_and_a_column_have_codes_and_the_words_of_their_file():
    columns = {"Type": ["call"] * 2, "Strike": ["high", "100"], "Expiry": [1, 1], "Fixings": [12, None], "Odd": [1, 2]}
    book = asian_pricer.price_book(columns, {"spot": 100, "rate": 0.05, "volatility": 0.3})
    unreadable, incomplete = (result.error for result in book.results)
    assert unreadable.code == "invalid_number"
    assert unreadable.errors[0].field == "Strike"
    assert incomplete.code == "missing_field"
    assert "add a column period" in incomplete.detail
    assert [notice.code for notice in book.notices] == ["unread_column"]


def test_a_program_may_still_raise_an_error_with_plain_text():
    error = InvalidRequestError("market.model", "give {a} model")
    assert str(error) == "market.model: give {a} model"
    assert error.code == UNCODED


@pytest.mark.parametrize("expiry", [-1, "2020-06-30"])
def test_an_expiry_that_has_passed_is_named_and_not_the_start_that_was_never_sent(expiry):
    option = {"type": "call", "strike": 100, "expiry": expiry, "fixings": {"count": 12}}
    with pytest.raises(InvalidRequestError, match="in the past") as raised:
        asian_pricer.price(option, {"spot": 100, "rate": 0, "volatility": 0.3, "valuation_date": "2026-06-30"})
    assert raised.value.errors[0].field == "option.expiry"


@pytest.mark.parametrize(
    ("vary", "code"), [({"spot": 100}, "wrong_type"), ({"spot": "100"}, "wrong_type"), ({"spot": []}, "wrong_length")]
)
def test_a_single_value_in_place_of_a_list_is_one_error(vary, code):
    with pytest.raises(InvalidRequestError) as raised:
        asian_pricer.scenarios(**trade(), vary=vary)
    assert [error.code for error in raised.value.errors] == [code]


@pytest.mark.parametrize(
    ("column", "cell", "words"),
    [
        ("Model", "heston", "a row can name"),
        ("Model", "hestn", "black_scholes"),
        ("Spot", None, "the row has no price"),
        ("Fixings", "daily", "column frequency"),
    ],
)
def test_a_spreadsheets_sender_gets_advice_that_a_spreadsheet_can_follow(column, cell, words):
    row = {"Type": "call", "Strike": 100, "Expiry": 1, "Fixings": 12, "Spot": 100, "Rate": 0.05, "Volatility": 0.3}
    assert words in asian_pricer.price_book([row, row | {column: cell}]).results[1].error.detail


@pytest.mark.parametrize("text", ["", " \n"])
def test_an_empty_file_is_named(tmp_path, text):
    (tmp_path / "today.csv").write_text(text)
    with pytest.raises(InvalidRequestError, match=r"today\.csv is empty"):
        asian_pricer.price_book(tmp_path / "today.csv")
