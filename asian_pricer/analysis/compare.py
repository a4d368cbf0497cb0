"""Every method on one trade, beside the true price."""

import math
from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from asian_pricer.analysis.smile_treatments import TREATMENTS, depends_on_smile, price_smile_treatments
from asian_pricer.core.budget import Budget
from asian_pricer.core.errors import FieldError, InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.engines.methods.choice import applicable_methods
from asian_pricer.pricing import StripTask, Task, build_task
from asian_pricer.resolve.instruments import require_one_option
from asian_pricer.schema.method import Method
from asian_pricer.schema.option import Option
from asian_pricer.schema.reply import Reply, Result
from asian_pricer.schema.request import Greeks, PriceRequest, Trade
from asian_pricer.schema.validation import parse


def _method_from_name(value: Any) -> Any:
    return {"name": value} if isinstance(value, str) else value


class CompareRequest(Trade):
    """A trade, and the methods to set side by side."""

    methods: (
        Annotated[
            list[Annotated[Method, BeforeValidator(_method_from_name, json_schema_input_type=Method | str)]],
            Field(max_length=64),
        ]
        | None
    ) = None
    """Names, or objects with settings. By default, every method that applies."""
    greeks: Greeks | None = None


class Compared(Result):
    """One method's reply."""

    distance: float
    """This price less the true price."""


class Skipped(Reply):
    """A method that applies but did not run."""

    method: str
    reason: str


class Comparison(Reply):
    """The methods side by side."""

    true_price: float
    reference: Result
    """The reply of `auto`, which gave the true price."""
    results: list[Compared]
    vanilla: Result | None = None
    """The European vanilla of the same type, strike and expiry; struck at the spot if the trade has no strike."""
    smile: dict[str, Result] | None = None
    """With a smile: the true price `at_the_money`, `at_the_strike` and under `local_volatility`."""
    skipped: list[Skipped]


def compare(request: CompareRequest, budget: Budget) -> Comparison:
    require_one_option(request.option, "a comparison of methods")

    def task(method: Method | None) -> Task:
        return build_task(
            PriceRequest(option=request.option, market=request.market, method=method, greeks=request.greeks)
        )

    automatic = task(None)
    methods = request.methods or [entry.plain for entry in applicable_methods(automatic.problem)]
    reference = automatic.run(budget)
    results, skipped, left = (
        [],
        [],
        budget.seconds - reference.elapsed_ms / 1000,
    )
    for index, method in enumerate(methods):
        try:
            if method.name == reference.method.name != "monte_carlo" and not method.given():
                result = reference
            else:
                method_task = task(method)
                if (
                    not request.methods
                    and (most := method_task.period.spec.compared_within) < math.inf
                    and method_task.seconds(budget) > most
                ):
                    raise InvalidRequestError(
                        "method",
                        Message("method_not_applicable", "it is slow, so it runs only if you name it in methods"),
                    )
                result = method_task.run(replace(budget, seconds=max(left, 0.05)))
                left -= result.elapsed_ms / 1000
        except InvalidRequestError as error:
            if request.methods:
                renamed = (
                    FieldError(e.field.replace("method", f"methods.{index}", 1), e.message) for e in error.errors
                )
                raise InvalidRequestError.of(renamed) from None
            skipped.append(Skipped(method=method.name, reason=error.errors[0].message))
        else:
            results.append(Compared(**dict(result), distance=result.price - reference.price))
    vanilla, problem = _price_vanilla(request, automatic, budget), automatic.problem
    smile: dict[str, Result] = {}
    for name in TREATMENTS[: 3 - problem.model.normal] if depends_on_smile(problem) else ():
        try:
            method_task = price_smile_treatments(request, name, problem.model.normal, request.greeks)
            smile[name] = method_task.run(replace(budget, seconds=max(left, 0.05)))
            left -= smile[name].elapsed_ms / 1000
        except InvalidRequestError as error:
            skipped.append(Skipped(method=name, reason=error.errors[0].message))
    return Comparison(
        true_price=reference.price,
        reference=reference,
        results=results,
        vanilla=vanilla,
        smile=smile or None,
        skipped=skipped,
    )


def _price_vanilla(request: CompareRequest, automatic: Task, budget: Budget) -> Result | None:
    option, problem = request.option, automatic.problem
    if option.payoff == "relative" or isinstance(automatic, StripTask) or problem.expiry <= 0:
        return None
    spot = problem.level_of(problem.at_expiry)
    strike = spot if option.strike is None else option.strike
    terms = {"payoff": "vanilla", "exercise": "european", "strike": strike, "barrier": None}
    try:
        if option.period is not None:
            terms |= {
                "fixings": None,
                "period": None,
                "expiry": option.expiry or automatic.period.about["fixings"]["last"],
            }
        vanilla = parse(Option, {name: getattr(option, name) for name in option.model_fields_set} | terms)
        task = build_task(PriceRequest(option=vanilla, market=request.market, greeks=request.greeks))
        task.period.warnings.clear()  # the reference has said what there is to say of the request
        return task.run(budget)
    except InvalidRequestError:  # such as futures that end with the fixings, before expiry
        return None
