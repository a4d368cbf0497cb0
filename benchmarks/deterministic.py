"""The true price against QuantLib's grids, and every method's error and time."""

import QuantLib as ql

from benchmarks.tables import milliseconds, table
from tests.support import peers
from tests.support.harness import TRUE_PRICES, Service, best_seconds, standard


def true_price(folder):
    rows = []
    for fixings in (12, 52, 252, 1008, 2520):
        with Service(folder, threads=1) as service:
            service.post(standard(2))
            before = service.peak_megabytes()
            ours, reply = best_seconds(lambda fixings=fixings, service=service: service.post(standard(fixings)), 20)
            row = [
                f"{fixings:,}",
                milliseconds(ours),
                f"{reply['error_estimate']:.0e}",
                f"{service.peak_megabytes() - before:.1f} MB",
            ]
        process = peers.black_scholes(fixings)
        if fixings > 252:
            rows.append([*row, "", "", "", ""])
            continue
        name, engine = (
            ("`FdBlackScholesAsianEngine(400, 400, 200)`", ql.FdBlackScholesAsianEngine(process, 400, 400, 200))
            if fixings == 252
            else ("`ChoiAsianEngine`", ql.ChoiAsianEngine(process))
        )
        theirs, price = best_seconds(lambda fixings=fixings, engine=engine: peers.asian(fixings, engine), 2)
        rows.append(
            [*row, name, milliseconds(theirs), f"{abs(price - TRUE_PRICES[fixings]):.0e}", f"{theirs / ours:,.0f}"]
        )
    header = [
        "Fixings",
        "`auto`",
        "`error_estimate`",
        "Added memory",
        "QuantLib",
        "Its time",
        "Its error",
        "Times faster",
    ]
    return table(header, rows)


def methods(folder):
    """Each method on the standard trade, or on the nearest trade that it prices."""
    average_strike = {"payoff": "average_strike", "strike": None}
    rows = []
    with Service(folder, threads=1) as service:
        unit = best_seconds(lambda: service.post(standard()), 20)[0]
        listed = [
            {"name": entry["name"]}
            for entry in service.http.get("/v1/methods").json()["methods"]
            if entry["kind"] != "exact" and "black_scholes" in entry["models"] and entry["payoffs"] != ["vanilla"]
        ]
        listed.insert(listed.index({"name": "turnbull_wakeman"}) + 1, {"name": "turnbull_wakeman", "moments": 4})
        for method in listed:
            continuous = method["name"] in ("geman_yor", "zhang", "dufresne")
            row = [f"`{method['name']}`" + ", 4 moments" * ("moments" in method) + ", continuous" * continuous]
            for fixings, changes, volatility in (
                (12, {}, 0.3),
                (252, {}, 0.3),
                (12, {"strike": 130, "expiry": 4}, 0.6),
            ):
                if continuous and fixings == 252:
                    row += ["", ""]
                    continue
                body = standard(fixings)
                body["option"] |= {"fixings": {"continuous": True}} if continuous else {}
                body["option"] |= changes | (average_strike if method["name"].startswith("bouaziz") else {})
                body["market"] = body["market"] | {"volatility": volatility}
                if service.http.post("/v1/price", json=body | {"method": method}).is_client_error:
                    row += ["rejected", ""]
                    continue
                seconds, reply = best_seconds(lambda body=body | {"method": method}: service.post(body))
                error = reply["price"] - service.post(body | {"method": {"name": "convolution"}})["price"]
                row += [f"{error:+.0e}" if error else f"under {reply['error_estimate']:.0e}", f"{seconds / unit:.1f}"]
            rows.append(row[:-1])
        for fixings in (12, 252):
            body = standard(fixings)
            body["option"] |= {"exercise": "american"}
            seconds, reply = best_seconds(lambda body=body: service.post(body), 1)
            rows += [["`pde`, American: its `error_estimate`"]] * (fixings == 12)
            rows[-1] += [f"{reply['error_estimate']:.0e}", f"{seconds / unit:.1f}"]
        rows[-1].append("")
    return table(["Method", "Error, 12 fixings", "Time", "Error, 252 fixings", "Time", "Error, hard trade"], rows)
