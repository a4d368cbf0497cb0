"""The one table of methods. Dispatch, `auto`, error messages, /v1/methods and /v1/compare all read it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, get_args

from asian_pricer.core.cached import cached
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.engines.greeks.finite_differences import Repricing
from asian_pricer.engines.methods import (
    andersen_lake,
    bouaziz_briys_crouhy,
    convolution,
    crr,
    curran,
    diffusion,
    dufresne,
    geman_yor,
    ju,
    kemna_vorst,
    kim_wee,
    lognormal_sum,
    milevsky_posner,
    modified_geometric,
    moment_matching,
    pde,
    schroder,
    tsao_huang,
    vorst,
    yao_chen,
    zhang,
)
from asian_pricer.engines.methods import bachelier_formula as bachelier
from asian_pricer.engines.methods import black_scholes_formula as black_scholes
from asian_pricer.engines.methods.estimate import Estimate
from asian_pricer.engines.methods.support import Support, gearing_obstacle, lognormal_sum_obstacle, one_process_obstacle
from asian_pricer.engines.payoffs.intrinsic import price_on_forwards
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.continuous import on_any_schedule
from asian_pricer.model.problem.flat_average import FlatAverage
from asian_pricer.model.problem.payoff_names import Payoff
from asian_pricer.schema.method import Method

Pricer = Callable[[Problem, Method], Estimate]


_TWO_MOMENTS = Method(name="turnbull_wakeman", moments=2)


def _formula_seconds(problem: Problem, _: Method) -> float:
    """Estimate how long a price takes."""
    terms = problem.term_count(500)
    return 1e-4 + 2e-7 * terms + (0 if problem.single else 5e-8 * terms * min(terms, 3000))


@dataclass(frozen=True)
class MethodSpec:
    name: str
    kind: Literal["exact", "numerical", "simulation", "lattice", "approximation"]
    summary: str
    support: Support
    price: Pricer  # of a method with a route of its own, this is only for trades that need no model
    settings: tuple[str, ...] = ()
    resolve: Callable[[Problem, Method], Method] = lambda _, method: method  # fills in and checks the settings
    seconds: Callable[[Problem, Method], float] = _formula_seconds
    # Where Greeks need more than `price` on bumps. It is given the price too.
    repricing: Callable[[Problem, Method, float], Repricing] | None = None
    is_quick: Callable[[Problem], bool] = lambda _: True  # else `auto` passes it over
    many_at_once: bool = False  # pricing/series_task.py runs it
    # In place of `repricing`, where nearly all of its work serves the same contract at any strike.
    shared_repricing: Callable[[Problem, dict[Any, Any]], Repricing] | None = None
    compared_within: float = math.inf  # seconds, beyond which /v1/compare runs it only if it is named
    error_bars: bool = False  # only a simulation priced its trades in a release, and their clients read its error bars

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle a method by its name.

        A worker has the same table, so the name is enough.
        """
        return _entry, (self.name,)

    @cached
    def plain(self) -> Method:
        """Return this method with no settings."""
        return Method.model_validate({"name": self.name})


def _entry(name: str) -> MethodSpec:
    """Return the method of this name."""
    return METHODS[name]


def _formula(price: Callable[[Problem], float]) -> Pricer:
    """Turn a formula for a discrete schedule into a method's pricer for any schedule."""
    return lambda problem, _: Estimate(on_any_schedule(problem, price))


def _on_forwards(problem: Problem, _: Method) -> Estimate:
    """Price a swap or a future on its forwards."""
    return Estimate(price_on_forwards(problem))


def _turnbull_wakeman(problem: Problem, method: Method) -> Estimate:
    formula = moment_matching.price_with_four_moments if method.moments == 4 else moment_matching.price
    return Estimate(on_any_schedule(problem, formula))


def _moments(problem: Problem, method: Method) -> Method:
    """Return the method with its number of moments filled in."""
    if method.moments == 4 and not problem.single:
        raise InvalidRequestError(
            "method.moments", Message("method_not_applicable", "four moments need a single underlying; use 2")
        )
    return method if method.moments else _TWO_MOMENTS


def _approximation(name: str, summary: str, price: Callable[[Problem], float]) -> MethodSpec:
    """Describe a formula that approximates an arithmetic average."""
    return MethodSpec(name, "approximation", summary, ARITHMETIC, _formula(price))


def _geometric_obstacle(problem: Problem) -> str | None:
    """Return what keeps this method from pricing a problem, or None."""
    return gearing_obstacle(problem) or (None if problem.single or problem.roll_schedule else "several assets")


def _simulation_obstacle(problem: Problem) -> str | None:
    """Return what keeps a problem from being simulated, or None."""
    beyond = problem.american and problem.geometric and problem.payoff == "relative"
    conversion = problem.written and problem.written.conversion
    if (
        conversion and conversion.daily and problem.roll_schedule and len(problem.used) > 2
    ):  # they are no longer one chain
        return "this option on more than two futures, converted daily"
    return "American exercise of a geometric relative option" if beyond else None


def _pde_obstacle(problem: Problem) -> str | None:
    """Return what keeps this method from pricing a problem, or None."""
    return (
        "a European geometric average" if problem.geometric and not problem.american else one_process_obstacle(problem)
    )


_AVERAGES = ("average_price", "average_strike")
_SUMS = (*_AVERAGES, "vanilla", "relative")
_EITHER_AVERAGE = ("arithmetic", "geometric")
_EITHER_EXERCISE = ("european", "american")
ARITHMETIC = Support((*_AVERAGES, "relative"), several=True, obstacle=lognormal_sum_obstacle)
_FLAT = Support(("average_price",), obstacle=FlatAverage.obstacle)
_BRIEFLY = 0.03

_ENTRIES = (
    MethodSpec(
        "black_scholes",
        "exact",
        "The vanilla European.",
        Support(("vanilla",), obstacle=one_process_obstacle),
        _formula(black_scholes.price),
    ),
    MethodSpec(
        "kemna_vorst",
        "exact",
        "A geometric average, which is lognormal.",
        Support((*_AVERAGES, "relative"), averages=("geometric",), several=True, obstacle=_geometric_obstacle),
        _formula(kemna_vorst.price),
    ),
    MethodSpec(
        "bachelier",
        "exact",
        "Any European option under the normal model.",
        Support((*_AVERAGES, "vanilla"), models=lambda model: model.normal, several=True),
        _formula(bachelier.price),
    ),
    MethodSpec(
        "schroder",
        "exact",
        "The vanilla European under cev.",
        Support(("vanilla",), models=lambda model: model.power_law, obstacle=schroder.obstacle),
        schroder.price,
        error_bars=True,
    ),
    MethodSpec(
        "lognormal_sum",
        "numerical",
        "The true price of any European sum of lognormals, with all its Greeks, by a series about its leading factor.",
        Support(_SUMS, several=True, obstacle=lognormal_sum.obstacle),
        _on_forwards,
        seconds=lognormal_sum.seconds,
        is_quick=lognormal_sum.is_the_quickest,
        many_at_once=True,
    ),
    MethodSpec(
        "convolution",
        "numerical",
        "The true price of a European arithmetic option, by recursion on the density of the average.",
        Support(_SUMS, models=lambda model: model.independent_returns, obstacle=one_process_obstacle),
        convolution.price,
        seconds=convolution.seconds,
        repricing=convolution.repricing,
    ),
    MethodSpec(
        "andersen_lake",
        "numerical",
        "An American option on a future, from the integral equation of its exercise boundary.",
        Support(("vanilla",), _EITHER_AVERAGE, ("american",), obstacle=andersen_lake.obstacle),
        andersen_lake.price,
        seconds=andersen_lake.seconds,
        shared_repricing=andersen_lake.repricing,
    ),
    MethodSpec(
        "pde",
        "numerical",
        "A grid in one dimension for European options, and in two for American ones.",
        Support((*_AVERAGES, "vanilla"), _EITHER_AVERAGE, _EITHER_EXERCISE, obstacle=_pde_obstacle),
        pde.price,
        ("points", "steps"),
        pde.settings,
        pde.seconds,
        pde.repricing,
    ),
    MethodSpec(
        "diffusion",
        "numerical",
        "The true price of a European option under a local volatility, from the Laplace transform of its average.",
        Support(("average_price", "vanilla"), models=lambda model: model.diffuses),
        diffusion.price,
        seconds=diffusion.seconds,
        shared_repricing=diffusion.repricing,
        is_quick=diffusion.is_quick,
        error_bars=True,
    ),
    MethodSpec(
        "kim_wee",
        "numerical",
        "The true price of a European geometric average price or a vanilla under heston, by Fourier inversion.",
        Support(
            ("average_price", "vanilla"),
            _EITHER_AVERAGE,
            models=lambda model: model.has_mixed_moments,
            obstacle=kim_wee.obstacle,
        ),
        kim_wee.price,
        seconds=kim_wee.seconds,
        repricing=kim_wee.repricing,
        error_bars=True,
    ),
    MethodSpec(
        "yao_chen",
        "exact",
        "A European average price or vanilla under the uncertain model, which gives no arbitrage-free price.",
        Support(
            ("average_price", "vanilla"),
            _EITHER_AVERAGE,
            models=lambda model: not model.risk_neutral,
            obstacle=one_process_obstacle,
        ),
        lambda problem, _: Estimate(yao_chen.price(problem)),
    ),
    MethodSpec(
        "monte_carlo",
        "simulation",
        "Every model and payoff, with a standard error.",
        Support(
            get_args(Payoff),
            (*_EITHER_AVERAGE, "maximum", "minimum"),
            _EITHER_EXERCISE,
            lambda model: model.risk_neutral,
            several=True,
            obstacle=_simulation_obstacle,
            any_payoff=True,
        ),
        _on_forwards,
        ("paths", "tolerance", "seed", "variance_reduction", "sampler", "steps", "precision", "backend"),
    ),
    MethodSpec(
        "geman_yor",
        "numerical",
        "A continuous average with flat inputs, by its Laplace transform in time.",
        _FLAT,
        geman_yor.price,
        seconds=geman_yor.seconds,
        compared_within=_BRIEFLY,
    ),
    MethodSpec(
        "zhang",
        "numerical",
        "A continuous average with flat inputs, as a closed form and a correction on a grid.",
        _FLAT,
        zhang.price,
        seconds=zhang.seconds,
        compared_within=_BRIEFLY,
    ),
    MethodSpec(
        "crr",
        "lattice",
        "The binomial lattice, with representative averages at each node.",
        Support(
            (*_AVERAGES, "vanilla"), _EITHER_AVERAGE, _EITHER_EXERCISE, obstacle=crr.obstacle, smooth_in_strike=False
        ),
        crr.price,
        ("steps", "averages"),
        crr.settings,
        crr.seconds,
        crr.repricing,
    ),
    MethodSpec(
        "dufresne",
        "approximation",
        "A continuous average with flat inputs, by a Laguerre series.",
        _FLAT,
        dufresne.price,
        ("terms",),
        dufresne.settings,
        dufresne.seconds,
        compared_within=_BRIEFLY,
    ),
    MethodSpec(
        "ju",
        "approximation",
        "The matched lognormal, with corrections to the sixth power of the volatility.",
        ARITHMETIC,
        _formula(ju.price),
        seconds=ju.seconds,
        compared_within=_BRIEFLY,
    ),
    _approximation("levy", "The average as a lognormal with its first two moments.", moment_matching.price),
    _approximation(
        "haug_haug_margrabe", "The same as levy, by the name used for discrete averages.", moment_matching.price
    ),
    MethodSpec(
        "turnbull_wakeman",
        "approximation",
        "The same as levy; with four moments it adds skewness and kurtosis.",
        ARITHMETIC,
        _turnbull_wakeman,
        ("moments",),
        _moments,
        lambda problem, method: _formula_seconds(problem, method) * (20 if method.moments == 4 else 1),
    ),
    _approximation(
        "modified_geometric",
        "Black's formula with the arithmetic mean and the geometric variance.",
        modified_geometric.price,
    ),
    _approximation("vorst", "The geometric option with its strike lowered by the gap between the means.", vorst.price),
    _approximation("curran", "Conditions on the geometric average; a tight lower bound.", curran.price),
    _approximation(
        "milevsky_posner", "The average as a reciprocal gamma with its first two moments.", milevsky_posner.price
    ),
    _approximation("tsao_huang", "The average as a quadratic form, taken as normal.", tsao_huang.price),
    MethodSpec(
        "bouaziz_briys_crouhy",
        "approximation",
        "An average strike option, linearised in the Brownian motion.",
        Support(("average_strike",), obstacle=one_process_obstacle),
        _formula(bouaziz_briys_crouhy.price),
    ),
)
METHODS = {entry.name: entry for entry in _ENTRIES}
