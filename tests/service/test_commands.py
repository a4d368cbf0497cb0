import csv
import json
import os
import pty
import re
import shlex
from contextlib import suppress

import pytest

import asian_pricer
from tests.support import desks
from tests.support.command_line import piped
from tests.support.docs import ROOT
from tests.support.forked import Forked
from tests.support.harness import plain, standard
from tests.support.trades import price, trade

FLAGS = shlex.split("--type call --strike 100 --expiry 1 --fixings 12 --spot 100 --rate 0.05 --vol 0.3")


def on_a_terminal(*arguments, columns=120):
    ours, theirs = pty.openpty()
    program, screen = Forked(arguments, os.environ | {"TERM": "xterm", "COLUMNS": str(columns)}, [theirs] * 3), b""
    os.close(theirs)
    with suppress(OSError):  # how Linux ends a terminal's output
        while part := os.read(ours, 65536):
            screen += part
    program.wait()
    os.close(ours)
    return screen.decode()


def test_json_in_a_pipe_from_flags_or_standard_input():
    assert json.loads(piped("price", *FLAGS).stdout)["price"] == price()
    assert json.loads(piped("price", "-", "--spot", "90", given=json.dumps(trade())).stdout)["price"] == price(spot=90)


def test_tables_on_a_terminal():
    screen = on_a_terminal("price", *FLAGS, "--greeks", "all", "--method", "convolution")
    assert all(text in screen for text in ("8.47428953", "per calendar day", "convolution"))
    assert "{" not in screen
    assert all(text in on_a_terminal("compare", *FLAGS) for text in ("milevsky_posner", "from true", "vanilla"))


def test_long_runs_show_progress(tmp_path):
    (tmp_path / "long.json").write_text(json.dumps(standard(method=plain(3 * 10**6))))
    assert "%" in on_a_terminal("price", tmp_path / "long.json", "--threads", "1").split("price")[0]
    assert "of 12 trades" in on_a_terminal("book", ROOT / "examples" / "monthly-strip.csv")


@pytest.mark.parametrize(
    ("arguments", "environment", "says"),
    [
        (["price", *FLAGS, "--vol", "30"], {}, "market.volatility: 30 is beyond"),
        (["price", "missing.json"], {}, "missing.json: No such file"),
        (["price", *FLAGS], {"ASIAN_PRICER_MAX_FIXINGS": "many"}, "ASIAN_PRICER_MAX_FIXINGS"),
        (["book", "same.csv", "-o", "same.csv"], {}, "overwrite"),
    ],
)
def test_a_mistake_gets_one_clear_line(arguments, environment, says):
    done = piped(*arguments, **environment)
    assert done.returncode == 2
    assert done.stdout == ""
    assert says in done.stderr
    assert done.stderr.count("\n") == 1


def test_a_book_with_a_failed_trade_is_written_and_exits_with_1(tmp_path):
    text = (ROOT / "examples" / "book.csv").read_text() + "[red]\x1b[2J,x,call,1,1,1,0,30,1,1,arithmetic\n"
    done = piped("book", "-", "-o", tmp_path / "out.csv", given=text)
    assert done.returncode == 1
    assert "trade [red]\ufffd[2J: row 5, " in done.stderr
    assert "\x1b" not in done.stderr
    rows = list(csv.DictReader((tmp_path / "out.csv").open()))
    assert float(rows[0]["price"]) == price()
    assert rows[0]["trader"] == "Zoë"
    assert "volatility" in rows[3]["error"]


@pytest.mark.parametrize("columns", [80, 120])
def test_the_terminal_shows_the_report_within_its_width(columns):
    flags = [f"--{name}={desks.EXAMPLE[name]}" for name in ("previous", "history", "mapping")]
    screen = on_a_terminal("book", desks.EXAMPLE["trades"], *desks.EXAMPLE["market"], *flags, columns=columns)
    book = asian_pricer.price_book(**desks.EXAMPLE)
    figures = [book.totals.value, book.explain.pnl, book.explain.new_trades, book.risk.var, book.results[1].value]
    figures += [book.totals.lots["WTI"]["2027-08"], book.groups[1].greeks["theta"] / 365]
    texts = [
        *(f"{figure:,.2f}" for figure in figures),
        f"{-book.totals.lots['WTI']['2027-09']:+.0f}",
        "Settle as price",
    ]
    assert [text for text in texts if text not in screen] == []
    lines = re.split(r"[\r\n]", re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]", "", screen))
    assert max(map(len, lines)) <= columns
    assert "warning" not in screen


def test_doctor_says_what_works_and_what_to_install():
    backends = json.loads(piped("doctor", "--json").stdout)["backends"]
    assert backends["numpy"]["available"]
    assert backends["cuda"]["available"] or "install" in backends["cuda"]["detail"]


def test_long_work_is_not_sent_to_a_route():
    flags = [*FLAGS, "--method", "crr", "--steps", "600"]
    done = piped("compare", *flags, ASIAN_PRICER_MAX_SYNC_SECONDS="0.0001")
    assert "ask for less" in done.stderr + done.stdout
    assert "/v1/jobs" not in done.stderr + done.stdout
