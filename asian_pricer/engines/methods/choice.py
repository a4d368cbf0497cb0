"""Which row of the table prices a request."""

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.engines.methods.support import one_process_obstacle
from asian_pricer.engines.methods.table import METHODS, MethodSpec
from asian_pricer.model.problem import Problem
from asian_pricer.schema.method import AUTO, Method

# `auto` takes the first of these that can price the request with the settings given.
_TRUE_PRICES = [entry for entry in METHODS.values() if entry.kind in ("exact", "numerical", "simulation")]


def applicable_methods(problem: Problem) -> list[MethodSpec]:
    return [entry for entry in METHODS.values() if entry.support.obstacle_to(problem) is None]


def choose_method(problem: Problem, method: Method, *, many_at_once: bool = True) -> MethodSpec:
    if problem.pays == "digital" and problem.single and not one_process_obstacle(problem):
        many_at_once = False  # its slopes of slopes need the smoother convolution
    given = [] if method is AUTO else method.given()
    if method.name == "auto":
        for entry in _TRUE_PRICES:
            # Alone, `steps` means a simulation's: no other true price of a European option needs it.
            takes = not given or (
                set(given) <= set(entry.settings) and (given != ["steps"] or entry.name != "pde" or problem.american)
            )
            if not takes or entry.support.obstacle_to(problem):
                continue
            if (many_at_once or not entry.many_at_once) and entry.is_quick(problem):
                return entry
        if not given:
            last = METHODS["monte_carlo" if problem.model.risk_neutral else "yao_chen"]
            raise InvalidRequestError(
                "option",
                Message(
                    "not_supported",
                    "no method prices {obstacle}; change it",
                    obstacle=last.support.obstacle_to(problem),
                ),
            )
        raise InvalidRequestError(
            "method.name",
            Message(
                "missing_field", "name the method that {settings} should apply to", settings=" and ".join(sorted(given))
            ),
        )
    entry = METHODS[method.name]
    if obstacle := entry.support.obstacle_to(problem):
        others = ", ".join(other.name for other in applicable_methods(problem))
        raise InvalidRequestError(
            "method.name",
            Message(
                "method_not_applicable",
                "{method} cannot price {obstacle}; use auto, or one of: {others}",
                method=entry.name,
                obstacle=obstacle,
                others=others,
            ),
        )
    if spare := sorted(set(given) - set(entry.settings)):
        takes_these = ", ".join(entry.settings) or "no settings"
        raise InvalidRequestError(
            f"method.{spare[0]}",
            Message("unused_field", "{method} takes {settings}; remove this", method=entry.name, settings=takes_these),
        )
    return entry
