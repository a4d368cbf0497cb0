"""Prices made of other prices, by any deterministic method: replicated payoffs, and adjusted trades' Greeks."""

from collections.abc import Sequence
from functools import partial

from asian_pricer.engines.greeks.finite_differences import Repricing
from asian_pricer.engines.greeks.stencils import BumpSizes
from asian_pricer.engines.methods import lognormal_sum
from asian_pricer.engines.methods.estimate import Estimate
from asian_pricer.engines.methods.replication import price_by_replication
from asian_pricer.engines.methods.table import MethodSpec
from asian_pricer.engines.payoffs.intrinsic import intrinsic_price
from asian_pricer.model.problem import Problem
from asian_pricer.schema.method import Method

_AT_ONCE = 64
_STRICTNESS = {"digital": 0.02}  # a slope magnifies the errors of the prices that it is taken from


def derived_estimates(problems: Sequence[Problem], spec: MethodSpec, method: Method) -> list[Estimate]:
    """Price problems that all have the same kind of payoff."""
    plain = partial(_plain, spec=spec, method=method, strictness=_STRICTNESS.get(problems[0].pays, 1.0))
    return plain(problems) if problems[0].pays == "excess" else price_by_replication(problems, plain)


def _plain(problems: Sequence[Problem], spec: MethodSpec, method: Method, strictness: float) -> list[Estimate]:
    """Price problems that have plain payoffs, together if the method can."""
    if spec.many_at_once:
        parts = (problems[first : first + _AT_ONCE] for first in range(0, len(problems), _AT_ONCE))
        return [estimate for part in parts for estimate in lognormal_sum.estimates(part, strictness)]
    settled = map(intrinsic_price, problems)
    return [
        spec.price(problem, method) if known is None else Estimate(known)
        for problem, known in zip(problems, settled, strict=True)
    ]


def repricing(problem: Problem, spec: MethodSpec, method: Method, unbumped: Estimate) -> Repricing:
    """Reprice with wide bumps, since these prices may have a little noise, which a small share of their error stands
    for.
    """

    def prices(problems: Sequence[Problem]) -> list[tuple[float, float]]:
        return [(estimate.price, estimate.price) for estimate in derived_estimates(problems, spec, method)]

    size = max(problem.level, abs(problem.strike), unbumped.price)
    noise = max(1e-3 * (unbumped.error or 0.0), 1e-14 * unbumped.price) / size or 1e-300
    return Repricing(lambda bumped: prices([bumped])[0], BumpSizes(0.05, 3e-3), 1e-3, noise, prices=prices)
