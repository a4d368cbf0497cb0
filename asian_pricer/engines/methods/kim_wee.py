"""A geometric average or a vanilla under Heston, by Fourier inversion."""

import math
from dataclasses import replace

import numpy as np

from asian_pricer.core.arrays import Complexes, Floats
from asian_pricer.core.black import black
from asian_pricer.engines.greeks.finite_differences import Repricing
from asian_pricer.engines.methods.estimate import Estimate
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.continuous import limit_of_schedules
from asian_pricer.model.problem.terms import SumTerms
from asian_pricer.schema.method import Method

_ACCURACY = 1e-11  # of the level
_MOST_NUMBERS, _BLOCK_NUMBERS = 4_000_000, 2**18
_MOST_CELLS = 512


def price(problem: Problem, _: Method) -> Estimate:
    """Price by the formulas of Kim and Wee (2014), "Pricing of geometric Asian options under Heston's stochastic
    volatility model", and of Kim, Kim, Kim and Wee (2016) for discrete fixings.

    A continuous average is their limit, so it needs no power series.
    """
    if problem.window is None:
        return Estimate(*_discrete(problem))
    limit = limit_of_schedules(
        problem, lambda schedule: [*_discrete(schedule)], 1e-10 * problem.level, _MOST_CELLS, slice(1)
    )
    return Estimate(max(float(limit.value[0]), 0.0), limit.error + 2 * abs(float(limit.value[1])))


def repricing(problem: Problem, method: Method, value: float) -> Repricing:
    """Return how to price the bumped problems."""
    return replace(Repricing.smooth(lambda bumped: price(bumped, method).price, value), noise=1e-13)


def seconds(problem: Problem, _: Method) -> float:
    """Estimate how long a price takes."""
    return 2e-3 + 1e-4 * (len(problem.times) or 250)


def obstacle(problem: Problem) -> str | None:
    """Return what keeps this method from pricing a problem, or None."""
    if problem.underlyings[0].share <= 0:
        return "a weight that is not positive"
    return None if problem.geometric or problem.written_payoff == "vanilla" else "an arithmetic average"


def _discrete(problem: Problem) -> tuple[float, float]:
    """Price by Lewis's (2001) integral, less that of a lognormal with the same mean, whose poles cancel its own."""
    terms = SumTerms.of(problem.gaussian_proxy())
    powers = terms.at_expiry if problem.terminal_share else terms.in_average
    known = 0.0 if problem.terminal_share else problem.accrued[0]
    centre, variance = known + float(powers @ np.log(terms.shares * terms.forwards)), terms.variance_of(powers)

    def log_moments(z: Complexes) -> Complexes:
        blocks = np.array_split(z, 1 + len(z) * len(powers) // _BLOCK_NUMBERS)
        return np.concatenate([problem.model.mixed_log_moments(terms.times, powers, block) for block in blocks])

    shift = float(log_moments(np.ones(1, complex))[0].real)
    mean, strike = math.exp(centre + shift), problem.strike
    plain = black(problem.sign, mean, strike, variance)
    if strike <= 0 or variance <= 0:
        return problem.discount * plain, 0.0

    def gaps(y: Floats) -> Complexes:
        z, square = 0.5 + 1j * y, y * y + 0.25
        remainder = np.exp(log_moments(z) - z * shift) - np.exp(-variance / 2 * square)
        gap: Complexes = (
            remainder * np.exp(1j * y * math.log(mean / strike)) * (math.sqrt(mean * strike) / math.pi / square)
        )
        return gap

    # The trapezoid rule folds in strikes that are 2 pi / step away, in the log.
    deviation, allowed = math.sqrt(variance), _ACCURACY * problem.level
    step = 2 * math.pi / (24 * deviation + 2 * abs(math.log(mean / strike)))
    values = gaps(step * np.arange(min(math.ceil(10 / (deviation * step)), _MOST_NUMBERS // len(powers)) + 16))
    while True:
        halves = [step * every * (values[::every].real.sum() - values[0].real / 2) for every in (1, 2)]
        folded, cut = abs(halves[0] - halves[1]), step * float(np.abs(values[-len(values) // 4 :]).sum())
        if not folded + cut > allowed or 2 * len(values) * (len(powers) + 20) > _MOST_NUMBERS:
            return problem.discount * max(plain - float(halves[0]), 0.0), problem.discount * (
                folded + 4 * cut + allowed
            )
        if cut > folded:
            values = np.append(values, gaps(step * np.arange(len(values), 2 * len(values))))
        else:
            values, step = np.column_stack([values, gaps(step * (np.arange(len(values)) + 0.5))]).ravel(), step / 2
