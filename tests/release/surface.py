"""All that a program can depend on, as sets of names. A release's are recorded, and every later one must hold them.

To record a release, run this file from a checkout of it:  python surface.py > COMMIT.json
"""

import inspect
import json
import sys
import tempfile
from pathlib import Path

import typer

import asian_pricer
from asian_pricer import BookResult, Market, Method, Option, Result
from service import cli, examples
from tests.support import small_desk
from tests.support.harness import Service

_PRICE = examples.PRICE["auto"]
_TWO = [{"spot": 100, "volatility": 0.4}, {"spot": 35, "volatility": 0.25}]
_BASKET = {
    "option": _PRICE["option"] | {"basket": [0.6, 1.1]},
    "market": {"rate": 0.05, "assets": _TWO, "correlation": [[1, 0.5], [0.5, 1]]},
    "greeks": "all",
}
_AMERICAN_PUT = {"type": "put", "payoff": "vanilla", "strike": 100, "expiry": 1, "exercise": "american"}
_AMERICAN = {"option": _AMERICAN_PUT, "market": _PRICE["market"]}
_CSV = (
    "id,type,strike,expiry,spot,rate,vol,fixings,desk,notional\nA,c,100,1,100,5%,0.3,12,Crude,5\nB,x,1,1,1,0,0.3,1,,\n"
)
_MONTH = {"type": "call", "strike": 67, "underlying": "WTI", "period": "2027-09", "lots": 3}
_SMILE = {"strikes": [60, 70, 80], "values": [0.36, 0.33, 0.32]}
_FUTURES = [{"month": f"2027-{month:02}", "price": 68, "volatility": _SMILE} for month in range(7, 13)]
_NAMED = {
    "valuation_date": "2027-06-01",
    "rate": 0.04,
    "underlyings": {"WTI": {"futures": _FUTURES}, "EURUSD": {"spot": 1.1, "volatility": 0.08}},
}
_FX = {"type": "put", "strike": 1.1, "underlying": "EURUSD", "expiry": 1, "fixings": {"count": 4}}
_OPTIONS = [
    _MONTH,
    _MONTH | {"period": "Q3-27"},
    _FX,
    _FX | {"payoff": "digital"},
    _FX | {"barrier": {"kind": "up_and_out", "level": 1.2}},
]
_DESK = {
    "trades": [{"option": option, "tags": {"desk": "A"}} for option in _OPTIONS],
    "market": _NAMED,
    "previous_market": _NAMED | {"valuation_date": "2027-05-28"},
    "greeks": "all",
    "group_by": "desk",
    "shifts": {"price": [0, 0.1]},
}
_FORWARDS = (
    "id,underlying,type,strike,period,forward,rate,vol,lots,side,valuation date,book\n"
    "A,WTI,call,70,2027-09,68,4%,35%,2,sell,2027-06-01,Crude\nB,WTI,put,65,Q4-27,67,4%,33%,1,buy,2027-06-01,Crude\n"
)
_AVERAGES = [{"month": f"2027-{month:02}", "price": 97 - month, "volatility": 0.32} for month in (9, 10)]
_CURVES = {
    "valuation_date": "2027-05-12",
    "rate": 0.04,
    "underlyings": {
        "JET": {"calendar": "ICE", "lot_size": 1000, "unit": "bbl", "swaps": _AVERAGES, "volatility_of": "average"},
        "COPPER": {
            "calendar": "weekdays",
            "spot": 9500,
            "spot_lag": 2,
            "volatility": 0.22,
            "forwards": {"at": ["2027-08-12", "2027-12-15"], "values": [9560, 9610]},
        },
    },
}
_ON_CURVES = [
    {"type": "call", "strike": 88, "underlying": "JET", "period": "2027-09/2027-10", "quantity": 100, "per": "day"},
    {"type": "put", "strike": 9400, "underlying": "COPPER", "period": "2027-09"},
]
_STRIKE_LEFT_OUT = [
    {"type": "swap", "underlying": "JET", "period": "2027-09/2027-10"},
    {
        "structure": [{"type": "put", "strike": 80}, {"type": "call", "ratio": -1}],
        "underlying": "JET",
        "period": "2027-09",
    },
]


def samples():
    """Return routes and bodies. A list is the parts of a form. A recording keeps its own, so these may change."""
    return [
        *(("/v1/price", body) for body in (*examples.PRICE.values(), _BASKET, _AMERICAN, {})),
        *((f"/v1{path}", body) for path, named in examples.ANALYSES.items() for body in named.values()),
        ("/v1/compare", _BASKET | {"methods": ["curran"]}),
        ("/v1/scenarios", _BASKET | {"vary": {"assets.0.spot": [90, 100]}}),
        ("/v1/book", {"trades": [_BASKET, _PRICE, {"id": "bad"}]}),
        ("/v1/book?greeks=all", _CSV),
        *(("/v1/price", {"option": option, "market": _NAMED, "greeks": "all"}) for option in _OPTIONS[:4]),
        ("/v1/book", _DESK | {"trades": _DESK["trades"][:4]}),
        ("/v1/book", _DESK | {"trades": _DESK["trades"][4:], "method": {"paths": 256}}),
        ("/v1/book?greeks=all&group_by=book&price_shifts=0,0.1", _FORWARDS),
        *(
            ("/v1/price", {"option": option, "market": small_desk.market(), "greeks": "all"})
            for option in small_desk.OPTIONS.values()
        ),
        *(("/v1/price", {"option": option, "market": _CURVES, "greeks": "all"}) for option in _ON_CURVES),
        *(("/v1/solve-strike", {"option": option, "market": _CURVES}) for option in _STRIKE_LEFT_OUT),
        ("/v1/book", {"trades": [{"option": option} for option in _ON_CURVES], "market": _CURVES, "greeks": "all"}),
        ("/v1/book", small_desk.json_book(risk={"confidence": 0.8, "window": 5, "absolute": ["WTI"]})),
        ("/v1/book", small_desk.form()),
        *((path, None) for path in ("/v1/methods", "/healthz", "/readyz", "/v1/jobs")),
    ]


def paths(value, prefix=""):
    """Each field of a JSON value with its type. The entries of a list share their place."""
    if isinstance(value, dict):
        return {path for name, inner in value.items() for path in paths(inner, f"{prefix}.{name}")} | {
            f"{prefix} object"
        }
    if isinstance(value, list):
        return {path for inner in value for path in paths(inner, f"{prefix}[]")} | {f"{prefix} list"}
    return {f"{prefix} {'number' if type(value) in (int, float) else type(value).__name__}"}


def _send(service, route, body):
    if body is None:
        return service.http.get(route)
    if isinstance(body, list):
        return service.http.post(route, files=small_desk.as_upload(body))
    return service.http.post(route, content=body if isinstance(body, str) else json.dumps(body))


def reply_fields(service, route, body):
    reply = _send(service, route, body)
    headers = {f"header {name}" for name in reply.headers if name.startswith("x-")}
    warnings = {"warnings[] str"}  # what is worth a warning may change
    fields = {path for path in paths(reply.json()) if path.rpartition(".")[2] not in warnings}
    return sorted({f"status {reply.status_code}", *headers, *fields})


def _schema_fields(schema, definitions, prefix):
    if "$ref" in schema:
        yield from _schema_fields(definitions[schema["$ref"].rpartition("/")[2]], definitions, prefix)
    for choice in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield f"{prefix} = {choice}"
    for name, inner in schema.get("properties", {}).items():
        yield f"{prefix}.{name}"
        yield from _schema_fields(inner, definitions, f"{prefix}.{name}")
    for inner in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), *filter(None, [schema.get("items")])):
        yield from _schema_fields(inner, definitions, prefix)


def routes(service):
    document, result = service.http.get("/openapi.json").json(), {}
    for path, operations in document["paths"].items():
        for verb, operation in operations.items():
            names = {f"parameter {parameter['name']}" for parameter in operation.get("parameters", ())}
            for index, part in ({"body": operation.get("requestBody", {})} | operation["responses"]).items():
                for media, content in part.get("content", {}).items():
                    names |= {
                        f"{index} {media}",
                        *_schema_fields(content["schema"], document["components"]["schemas"], index),
                    }
            result[f"{verb.upper()} {path}"] = sorted(names)
    return result


def commands():
    group = typer.main.get_command(cli.app)
    return {
        name: sorted(flag for parameter in command.params for flag in parameter.opts)
        for name, command in ({"": group} | group.commands).items()
    }


def _argument(numbered):
    """Only an argument that can be given by position has to keep its position."""
    position, argument = numbered
    return f"{position} {argument.name}" if argument.kind is argument.POSITIONAL_OR_KEYWORD else argument.name


def library():
    exported = {name: getattr(asian_pricer, name) for name in asian_pricer.__all__}
    signatures = {name: inspect.signature(value) for name, value in exported.items() if inspect.isfunction(value)}
    return {
        "names": sorted(asian_pricer.__all__),
        **{name: [*map(_argument, enumerate(signature.parameters.values()))] for name, signature in signatures.items()},
        **{model.__name__: sorted(model.model_fields) for model in (Option, Market, Method, Result, BookResult)},
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Service(Path(folder)) as running:
        parts = {"routes": routes(running), "commands": commands(), "library": library()}
        parts["replies"] = [[route, body, reply_fields(running, route, body)] for route, body in samples()]
    lines = (
        f'"{name}": [\n' + ",\n".join(map(json.dumps, part.items() if isinstance(part, dict) else part)) + "\n]"
        for name, part in parts.items()
    )
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
