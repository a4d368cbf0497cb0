"""The workbench and Swagger UI in real Chromium. SCREENSHOT=1 also renews the README's picture."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys

import pytest
from playwright.sync_api import expect, sync_playwright

import asian_pricer
from asian_pricer.io.tables.column_names import COLUMNS, MARKET_COLUMNS
from tests.support import desks
from tests.support.docs import ROOT
from tests.support.harness import Service
from tests.support.trades import price, trade

pytestmark = pytest.mark.browser
expect.set_options(timeout=60_000)
BOOK = """id,type,strike,expiry,spot,rate,vol,fixings,valuation date
<img src=x>,call,100,03/04/2027,100,5%,30%,12,2027-01-04
B,put,100,1,100,5%,high,12,
"""


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))  # else Playwright's own


@pytest.fixture
def page(browser, service):
    context = browser.new_context(
        viewport={"width": 1440, "height": 960}, permissions=["clipboard-read", "clipboard-write"]
    )
    page, faults = context.new_page(), []
    page.set_default_timeout(60_000)
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on(
        "request",
        lambda request: request.url.startswith(("http://127.0.0.1:", "data:", "blob:")) or faults.append(request.url),
    )
    yield page
    context.close()
    assert not faults


def settled(page):
    expect(page.locator("#greeks div").first).to_be_visible()
    expect(page.locator(".stale")).to_have_count(0)


def plotted(page, chart):
    return page.evaluate("id => document.getElementById(id).data.map(({name, x, y}) => ({name, x, y}))", chart)


def copied(page, label):
    page.get_by_role("button", name=label).click()
    expect(page.locator("#copied")).to_have_text("Copied.")
    return page.evaluate("navigator.clipboard.readText()")


def test_it_opens_priced_and_plotted(page, service):
    page.goto(service.url)
    settled(page)
    expect(page.locator("#price")).to_have_text("8.474290")
    expect(page.locator("#methods tbody tr")).to_have_count(14)
    expect(page.locator("#bounds")).to_contain_text("8.4728")
    asian, *others = plotted(page, "price-chart")
    assert [trace["name"] for trace in others] == ["geometric", "vanilla"]
    assert asian["y"][3] == price(spot=asian["x"][3])
    assert [trace["name"] for trace in plotted(page, "convergence-chart")[1::2]] == [
        "plain",
        "antithetic",
        "geometric control",
    ]
    assert plotted(page, "lattice-chart")[0]["y"][0] == price({"name": "crr", "steps": 12})
    assert len(plotted(page, "paths-chart")) == 6
    if os.environ.get("SCREENSHOT"):
        page.screenshot(path=ROOT / "docs/images/workbench.png")

    page.get_by_label("against").select_option("volatility")
    expect(page.locator("#price-chart .xtitle")).to_have_text("volatility")
    page.get_by_role("button", name="Run longer").click()
    expect(page.locator("#convergence .note")).to_contain_text("Standard errors")
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#convergence .note")).to_contain_text("Cancelled")
    assert page.locator("#convergence-progress").evaluate("bar => bar.value") < 1


def test_every_preset_prices_and_fits_a_narrow_window(page, service):
    page.set_viewport_size({"width": 380, "height": 800})
    page.goto(service.url)
    for name in ("WTI month", "Average strike", "Quanto", "American", "Relative"):
        page.get_by_role("button", name=name).click()
        expect(page.locator("#result.stale, #sweep.stale")).to_have_count(0)
        expected = service.post(json.loads(page.locator("#json").input_value()))["price"]
        assert float(page.locator("#price").inner_text()) == pytest.approx(expected, abs=1e-4)
        assert len(plotted(page, "delta-chart")[0]["y"]) == 25
    settled(page)
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_each_term_has_its_place_in_the_form(page, service):
    page.goto(service.url)
    page.get_by_label("Cash dividends").fill("0.25: 1.5; 0.75: 2")
    changes = {"dividends": [{"at": 0.25, "amount": 1.5}, {"at": 0.75, "amount": 2}], "payoff": "digital"}
    page.get_by_label("Payoff").select_option("digital")
    expect(page.locator("#price")).to_have_text(f"{price(**changes):.6f}")
    expect(page.locator("#price-method")).to_contain_text("probability")
    page.get_by_label("Barrier", exact=True).select_option("up_and_out")
    expect(page.locator("[id='option.barrier.level-error']")).to_contain_text("required")
    page.get_by_label("Barrier level").fill("130")
    expect(page.locator("[id='market.dividends-error']")).to_contain_text("cash dividends with a barrier")
    page.get_by_label("Cash dividends").fill("")
    page.get_by_label("Payoff").select_option("average_price")
    expect(page.locator("#price")).to_contain_text("1.2")
    request = json.loads(page.locator("#json").input_value())
    assert request == trade(barrier={"kind": "up_and_out", "level": 130}, payoff="average_price")
    expect(page.locator("#sweep.stale, #paths.stale")).to_have_count(0)


def test_by_keyboard_an_error_shows_beside_its_field_and_the_old_price_goes(page, service):
    page.goto(service.url)
    page.get_by_label("Spot", exact=True).focus()
    page.keyboard.press("Tab")
    page.keyboard.type("30")
    page.keyboard.press("Enter")
    expect(page.locator("[id='market.volatility-error']")).to_contain_text("0.30")
    expect(page.locator("#price")).not_to_contain_text("8")
    page.keyboard.press("Backspace")
    page.keyboard.type("5%")
    expect(page.locator("#price")).to_have_text(f"{price(volatility=0.35):.6f}")
    expect(page.locator("[id='market.volatility-error']")).to_be_hidden()


def test_the_json_the_link_and_the_copies_hold_the_same_trade(page, service):
    page.goto(service.url)
    page.get_by_text("Full JSON").click()
    expect(page.locator("#json")).not_to_be_empty()
    request = json.loads(page.locator("#json").input_value())
    request["option"] |= {"strike": 95, "fixings": {"count": 5, "include_start": True}}
    page.locator("#json").fill(json.dumps(request))
    expected = price(**request["option"])
    expect(page.locator("#price")).to_have_text(f"{expected:.6f}")
    curl = subprocess.run(
        ["sh", "-c", copied(page, "Copy as curl")], env=os.environ | {"no_proxy": "*"}, capture_output=True, check=True
    )
    python = subprocess.run([sys.executable, "-c", copied(page, "Copy as Python")], capture_output=True, check=True)
    assert json.loads(curl.stdout)["price"] == float(python.stdout.split()[0]) == expected
    link = copied(page, "Copy a link")
    page.goto("about:blank")
    page.goto(link)
    expect(page.get_by_label("Strike", exact=True)).to_have_value("95")
    expect(page.locator("#price")).to_have_text(f"{expected:.6f}")


def test_the_trade_page_names_futures_and_takes_numbers_as_people_type_them(page, service):
    page.goto(service.url)
    page.get_by_role("button", name="WTI month").click()
    expect(page.locator("#greeks")).to_contain_text("WTI 2027-08")
    page.get_by_label("WTI 2027-07 expiry").fill("2027-06-17")
    page.get_by_label("Quantity").fill("25,000")
    request = json.loads(page.locator("#json").input_value())
    assert request["option"]["quantity"] == 25_000
    expect(page.locator("#price-method")).to_contain_text(f"{service.post(request)['value']:,.2f}")
    settled(page)
    expect(page.locator("#lattice .note")).to_contain_text("A lattice cannot price")
    expect(page.locator("#lattice .note")).not_to_contain_text("auto")


def drop(page, files):
    script = (
        "files => { const d = new DataTransfer(); files.forEach(([n, t]) => d.items.add(new File([t], n))); return d; }"
    )
    page.dispatch_event("body", "drop", {"dataTransfer": page.evaluate_handle(script, [*map(list, files)])})


@pytest.mark.parametrize("width", [1440, 390])
def test_the_book_page_opens_on_the_example_desk(page, service, width):
    page.set_viewport_size({"width": width, "height": 960})
    page.goto(service.url)
    page.get_by_role("link", name="A book").click()
    expected = asian_pricer.price_book(**desks.EXAMPLE)
    expect(page.locator("#book-value")).to_have_text(f"{expected.totals.value:,.2f}")
    expect(page.locator("#book-warnings li")).to_have_count(0)
    bars = {trace["name"]: dict(zip(trace["x"], trace["y"], strict=True)) for trace in plotted(page, "delta-bars")}
    assert bars["WTI"] == pytest.approx(expected.totals.lots["WTI"])
    *steps, day = plotted(page, "change-fall")[0]["y"]
    assert [sum(steps), day, sum(plotted(page, "pnl-bars")[0]["y"])] == pytest.approx([expected.explain.pnl] * 3)
    assert len(plotted(page, "ladder-map")[0]["x"]) == 7
    assert sum(plotted(page, "pnl-histogram")[0]["y"]) == 250
    assert page.evaluate("document.getElementById('pnl-histogram').layout.shapes[0].x0") == pytest.approx(
        -expected.risk.var
    )
    expect(page.locator("#worst tbody tr").first).to_contain_text(f"{min(expected.risk.pnl):,.0f}")
    september = page.locator("#hedge tbody tr", has_text="2027-09").locator("td").last
    expect(september).to_have_text(f"{-expected.totals.lots['WTI']['2027-09']:+.0f}")
    expect(page.locator("#groups tbody tr").first).to_contain_text(f"{expected.groups[0].explain.pnl:,.0f}")
    assert_nothing_scrolls_sideways(page)
    if os.environ.get("SCREENSHOT") and width == 1440:
        page.screenshot(path=ROOT / "docs/images/book.png")


def assert_nothing_scrolls_sideways(page):
    script = (
        "[document.documentElement, ...document.querySelectorAll('.scroll')].filter(e => e.scrollWidth > e.clientWidth)"
    )
    assert page.evaluate(f"{script}.map(e => e.ariaLabel)") == []


def test_a_collar_on_a_strip_is_quoted_solved_and_drawn(page, service):
    page.goto(service.url)
    page.get_by_role("button", name="WTI month").click()
    page.get_by_label("Period").fill("Q3-27")
    page.get_by_role("button", name="Add the missing contracts").click()
    expect(page.locator("#trade-notice")).to_contain_text("WTI 2027-09, WTI 2027-10, WTI 2027-11")
    page.get_by_label("WTI 2027-11 price").fill("65")
    page.get_by_label("Type").select_option("collar")
    page.get_by_label("Bought put strike").fill("60")
    page.get_by_role("button", name="Solve").last.click()
    expect(page.locator("#price")).to_have_text(re.compile(r"-?0\.00000\d"))
    settled(page)
    request = json.loads(page.locator("#json").input_value())
    option, ceiling = request["option"], request["option"].pop("structure")[1]["strike"]
    put, call = (
        service.post(request | {"option": option | leg})["price"]
        for leg in ({"type": "put", "strike": 60}, {"type": "call", "strike": ceiling})
    )
    assert put == pytest.approx(call, abs=1e-5)
    payoff = plotted(page, "payoff-chart")[0]
    assert payoff["y"] == pytest.approx([max(60 - level, 0) - max(level - ceiling, 0) for level in payoff["x"]])

    page.get_by_label("Type").select_option("swap")
    page.get_by_label("Period").fill("Aug-27")
    page.get_by_role("button", name="Solve").click()
    expect(page.get_by_label("Fixed price")).to_have_value("67.1")  # both contracts that it reads are at this price


def test_the_page_offers_every_column():
    script = (ROOT / "service/workbench/book-reading.js").read_text()
    assert [set(names.split()) for names in re.findall(r"_COLUMNS = `([^`]*)`", script)] == [
        {*COLUMNS},
        {*MARKET_COLUMNS},
    ]


def test_a_dropped_book_is_corrected_on_the_page_and_the_corrections_are_kept(page, service, tmp_path):
    page.goto(service.url)
    expect(page.locator("#price")).to_have_text("8.474290")
    drop(page, files := [("<b>.csv", BOOK.replace("date\n", "date,Menge\n").replace("-04\n", "-04,3\n"))])
    expect(page.locator("#book-error")).to_contain_text("date_order")
    page.get_by_label("Dates").select_option("dmy")
    expect(page.locator("#book-warnings")).to_contain_text("Menge")
    expect(page.locator("#trades tr.failed")).to_contain_text('vol: "high" is not a number')
    expect(page.locator("#trades tbody tr").last).to_contain_text("<img src=x>")
    expect(page.locator("#book-page img, #reading b, .chips b")).to_have_count(0)
    page.locator("#reading").get_by_label("Menge").select_option("quantity")
    expected = price(expiry="2027-04-03", valuation_date="2027-01-04")
    expect(page.locator("#book-value")).to_have_text(f"{3 * expected:,.2f}")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    assert float(next(csv.DictReader(download.value.path().open()))["price"]) == expected
    for width in (390, 1440):
        page.set_viewport_size({"width": width, "height": 960})
        page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
        assert_nothing_scrolls_sideways(page)

    with page.expect_download() as download:
        page.get_by_role("button", name="Save the mapping").click()
    download.value.save_as(mapping := tmp_path / "mapping.toml")
    (tmp_path / "book.csv").write_text(files[0][1])
    assert asian_pricer.price_book(tmp_path / "book.csv", mapping=mapping).totals.value == 3 * expected
    page.reload()
    expect(page.locator("#example-note")).to_be_visible()
    drop(page, [*files, ("mapping.toml", mapping.read_text())])
    expect(page.locator("#book-value")).to_have_text(f"{3 * expected:,.2f}")
    page.locator("#reading").get_by_label("Menge").select_option("ignore")  # in place of the file's line
    expect(page.locator("#book-value")).to_have_text(f"{expected:,.2f}")


def test_ten_thousand_trades_sort(page, service):
    request = desks.as_files(desks.months(10_000))
    page.goto(f"{service.url}/#book")
    expect(page.locator("#book-value")).not_to_be_empty()
    for name in ("valuation_date", "rate", "price_shifts", "volatility_shifts"):
        page.locator(f"#{name}").fill(str(request["params"].get(name, "")))
    page.keyboard.press("Tab")
    drop(page, [file for _, file in request["files"]])
    expect(page.locator("#book-stage")).to_contain_text("% done")
    expect(page.locator("#trades-shown")).to_have_text("1 to 100 of 10,000")
    page.locator("#trades").get_by_role("button", name="strike").click()
    lowest = min(desks.months(10_000)["trades"], key=lambda trade: trade["option"]["strike"])
    expect(page.locator("#trades tbody td").first).to_have_text(lowest["id"])
    page.get_by_role("button", name="Next").click()
    expect(page.locator("#trades-shown")).to_have_text("101 to 200 of 10,000")


def test_api_keys_in_the_workbench_and_in_swagger_ui(page, tmp_path):
    with Service(tmp_path, api_keys="a-secret") as service:
        page.goto(service.url)
        expect(page.locator("#trade-error")).to_contain_text("API key")
        page.get_by_label("API key").fill("a-secret")
        page.keyboard.press("Enter")
        expect(page.locator("#price")).to_have_text("8.474290")
        assert "a-secret" not in copied(page, "Copy as curl") + page.url

        page.goto(f"{service.url}/docs")
        page.get_by_role("button", name="Authorize").first.click()
        page.locator(".auth-container input").fill("a-secret")
        page.locator(".auth-container button.authorize").click()
        page.locator(".auth-container button.btn-done").click()
        page.get_by_text("Price one trade").click()
        page.get_by_role("button", name="Try it out").click()
        page.locator(".examples-select select").first.select_option("curran")
        page.get_by_role("button", name="Execute").click()
        expect(page.locator(".live-responses-table")).to_contain_text(repr(price("curran")))


def test_a_smile_is_plotted_with_its_fit_and_its_three_prices(page, service):
    page.goto(service.url)
    expect(page.locator("#smile")).to_be_hidden()
    page.get_by_role("button", name="On a smile").click()
    expect(page.locator("#smile .note")).to_contain_text("Over all 15")
    request = json.loads(page.locator("#json").input_value())
    expected = [f"{treatment['price']:.4f}" for treatment in service.post(request, "/v1/compare")["smile"].values()]
    expect(page.locator("#treatments .figure")).to_have_text(expected)
    quotes, fit = plotted(page, "smile-chart")[-2:]
    assert quotes["y"] == request["market"]["volatility"]["smiles"][-1]["values"]
    assert fit["y"] == pytest.approx(quotes["y"], abs=5e-4)
    page.get_by_label("fitted by").select_option("cev")
    page.wait_for_function("y => document.getElementById('smile-chart').data.at(-1).y[0] !== y", arg=fit["y"][0])
