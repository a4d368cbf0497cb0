"""Monte Carlo: plain throughput, the time to an error, Greeks and Heston."""

import json
import os
import statistics
import subprocess
from contextlib import suppress
from functools import partial

import QuantLib as ql

from asian_pricer.core.errors import BackendUnavailableError
from benchmarks.tables import milliseconds, table
from cpu_fallback.instruction_sets import INSTRUCTION_SETS
from cpu_fallback.library import open_library
from cpu_fallback.simd import SimdBackend
from tests.support import peers
from tests.support.harness import MARKET, OPTION, TRUE_PRICES, Service, best_seconds, plain, standard
from tests.support.plans import simulation_of

HESTON = {"name": "heston", "v0": 0.09, "kappa": 1.15, "theta": 0.09, "vol_of_vol": 0.39, "rho": -0.64}
SKEWED_HESTON = HESTON | {"kappa": 1.5, "vol_of_vol": 0.6, "rho": -0.6}


def _own_market(number):
    return {"market": {"spot": 100 + number / 100, "volatility": 0.25 + number / 3000}}


def quantlib_heston():
    """The time of its 10,000 paths of 252 steps, and their price."""
    process = peers.heston(HESTON, 252)
    return best_seconds(
        lambda: peers.asian(
            252, ql.MCDiscreteArithmeticAPHestonEngine(process, "pr", requiredSamples=10_000, seed=1, timeSteps=252)
        )
    )


def throughput(folder):
    seconds, price = best_seconds(lambda: peers.monte_carlo(20_000))
    base, rows = 20_000 * 252 / seconds, []

    def add(name, precision, paths, seconds, price):
        rate = paths * 252 / seconds
        rows.append([name, precision, f"{rate / 1e6:,.1f}", f"{rate / base:,.1f}", f"{price:.3f}"])

    add(f"QuantLib {ql.__version__} `MCDiscreteArithmeticAPEngine`", "double", 20_000, seconds, price)
    if python := os.environ.get("FINANCEPY_PYTHON"):
        script, environment = (
            __file__.replace("simulation.py", "financepy_peer.py"),
            os.environ | {"NUMBA_NUM_THREADS": "1"},
        )
        output = subprocess.run([python, script], env=environment, capture_output=True, text=True, check=True).stdout
        add("FinancePy, Numba, mirrored paths counted", "double", **json.loads(output.splitlines()[-1]))
    runs = [("numpy", 1, "single", 10**5), ("numpy", 1, "double", 10**5), ("simd", 1, "double", 10**6)]
    runs += [("simd", 1, "single", 4 * 10**6), ("simd", 2, "single", 4 * 10**6)]
    runs += [("cuda", 1, "single", 10**8), ("cuda", 1, "double", 10**7)]
    for threads in (1, 2):
        with Service(folder, threads=threads, max_sync_seconds=100) as service:
            backends = service.http.get("/readyz").json()["backends"]
            for backend, _, precision, paths in (
                run for run in runs if run[1] == threads and backends[run[0]]["available"]
            ):
                body = standard(method=plain(paths, backend=backend, precision=precision))
                seconds, reply = best_seconds(lambda body=body, service=service: service.post(body))
                where = backends[backend]["detail"] if backend == "cuda" else f"{threads} thread{'s' * (threads > 1)}"
                add(f"`{backend}`, {where}", precision, reply["method"]["paths"], seconds, reply["price"])
    with Service(folder, max_sync_seconds=100) as service:
        _, peak, _ = service.measured(lambda: service.post(standard(12, method=plain(10**8))))
        memory = f"Peak memory over 100 million paths of 12 fixings: {peak:.0f} MB."
    return (
        f"{table(['Pricer', 'Precision', 'Million path-steps a second', 'Times QuantLib', 'Price'], rows)}\n\n{memory}"
    )


def vector_widths(_):
    """Time the same plain paths on each build that this processor runs."""
    rates = {}
    for name, build in INSTRUCTION_SETS.items():
        with suppress(BackendUnavailableError):
            backend = SimdBackend(open_library(name), build.title)
            plans = (
                simulation_of(plain(256), {"fixings": {"count": 252}}, precision=kind).plans[0]
                for kind in ("single", "double")
            )
            rates[build.title] = [
                252 * 2**18 / best_seconds(partial(backend.sums, plan, 0, 2**18), 5)[0] for plan in plans
            ]
    base = rates.get("AVX2", next(iter(rates.values())))
    rows = [
        [
            title,
            *(f"{rate / 1e6:,.0f}" for rate in both),
            *(f"{rate / of_base:.2f}" for rate, of_base in zip(both, base, strict=True)),
        ]
        for title, both in rates.items()
    ]
    return table(["Build", "Million path-steps a second, single", "Double", "Over AVX2, single", "Double"], rows)


def time_to_error(folder):
    with Service(folder, threads=1) as service:

        def timed(body, repeats=7):
            return best_seconds(lambda: service.post(body), repeats)

        def over_seeds(body):
            """The median time, and the replies."""
            runs = [timed(body | {"method": body["method"] | {"seed": seed}}, 3) for seed in range(1, 10)]
            return statistics.median(seconds for seconds, _ in runs), [reply for _, reply in runs]

        theirs, price = best_seconds(lambda: peers.monte_carlo(65_535, best=True), 2)
        automatic = {"name": "monte_carlo", "tolerance": 1e-4}
        ours, replies = over_seeds(standard(method=automatic))
        missed = statistics.median(abs(reply["price"] - TRUE_PRICES[252]) for reply in replies)
        rows = [
            [
                f"To a standard error of 1e-4 (off by {missed:.1e})",
                milliseconds(ours),
                f"QuantLib with Sobol, bridge and control, 65,535 paths (off by {abs(price - TRUE_PRICES[252]):.1e})",
                milliseconds(theirs),
                f"{theirs / ours:.0f} times faster",
            ]
        ]
        for name, method in (("to 1e-4", automatic), ("on a million plain paths", plain(10**6))):
            alone, both = (timed(standard(method=method, greeks=greeks), 5)[0] for greeks in ([], "all"))
            rows.append(
                [
                    f"All six Greeks, {name}",
                    milliseconds(both),
                    "The price alone",
                    milliseconds(alone),
                    f"{both / alone:.2f} times as long",
                ]
            )
        true = timed(standard(), 21)[0]
        for name, market_of in (("one contract", lambda _: {}), ("its own spot and volatility", _own_market)):
            trades = [{"option": OPTION | {"strike": 85 + n / 10}, **market_of(n)} for n in range(300)]
            book = {"trades": trades, "market": MARKET, "method": {"name": "monte_carlo", "paths": 128}}
            per_trade = best_seconds(lambda book=book: service.post(book, "/v1/book"))[0] / len(trades)
            about = f"A trade of 128 paths in a book, on {name}"
            rows.append(
                [
                    about,
                    milliseconds(per_trade),
                    "The true price",
                    "",
                    f"{per_trade / true:.2f} times as long",
                ]
            )
        market = {"spot": MARKET["spot"], "rate": MARKET["rate"], "model": HESTON}
        ours, reply = timed({"option": OPTION, "market": market, "method": plain(10**6, steps=252)}, 3)
        theirs, price = quantlib_heston()
        rows.append(
            [
                f"Heston, 252 steps, 1e6 plain paths, {reply['method']['precision']} (price {reply['price']:.2f})",
                milliseconds(ours),
                f"`MCDiscreteArithmeticAPHestonEngine`, 10,000 paths (price {price:.2f})",
                milliseconds(theirs),
                f"{100 * theirs / ours:.0f} times faster a path",
            ]
        )
        ours, replies = over_seeds(standard(12, method=automatic) | {"market": market | {"model": SKEWED_HESTON}})
        bias = statistics.median(reply["error_estimate"] for reply in replies)
        about = f"A monthly Heston Asian to 1e-4 (`error_estimate` {bias:.1e})"
        rows.append([about, milliseconds(ours), "The same", milliseconds(theirs), f"{ours / theirs:.2f} times as long"])
    return table(["This service", "Time", "Against", "Time", "Ratio"], rows)
