"""What a request says that changes nothing, could be read two ways, or holds an arbitrage."""

from asian_pricer.core.messages import Message
from asian_pricer.model.problem import Problem
from asian_pricer.resolve.instruments import StandardOption
from asian_pricer.resolve.resolved_market import BasketComponent
from asian_pricer.schema.market import Market
from asian_pricer.schema.option import Option


def input_warnings(
    option: Option, market: Market, components: list[BasketComponent], problem: Problem
) -> list[Message]:
    """Warn of fields that change nothing, and of what had to be assumed about a trade."""
    idle = _unused_by_a_vanilla(option, components, problem) + _other_unused_fields(option, market, components, problem)
    warnings = [
        Message("no_effect", "{field} changes nothing here: {why}.", field=field, why=why) for field, why in idle
    ]
    if option.roll:
        products = (
            component.source.product for component in components if component.source.curve and component.source.product
        )
        warnings += [
            Message(
                "assumed_terms", "{product} rolls {roll}, but {option.roll} was followed.", product=p.name, roll=p.roll
            )
            for p in products
            if p.roll != option.roll
        ]
    if isinstance(option, StandardOption) and option.warning and problem.payment >= 0:
        warnings.append(option.warning)
    return warnings + _initial_prices(option, problem) + _smile_warnings(components, problem)


def _unused_by_a_vanilla(option: Option, components: list[BasketComponent], problem: Problem) -> list[tuple[str, str]]:
    """Return the fields that a vanilla does not read, each with the reason."""
    idle = []
    if option.payoff == "vanilla" and not option.barrier:
        why = "a vanilla pays on one price. For an Asian option, change option.payoff"
        if option.average != "arithmetic":
            idle.append(("option.average", why))
        if option.fixings and not problem.american and not (option.fixings.calendar and option.payment_lag):
            idle.append(("option.fixings", why))
        elif option.fixings and option.fixings.weights:
            idle.append(("option.fixings.weights", why))
        if (
            problem.expiry > 0
            and not option.contract
            and any(component.source.past and not component.source.name for component in components)
        ):
            idle.append(("past_fixings", why))
    return idle


def _other_unused_fields(
    option: Option, market: Market, components: list[BasketComponent], problem: Problem
) -> list[tuple[str, str]]:
    """Return each field that changes nothing, with the reason."""
    idle = []
    if told := [
        component.source for component in components if component.source.past and component.source.past.barrier_hit
    ]:
        if not option.barrier and not told[0].name:
            idle.append(("past_fixings.barrier_hit", "the option has no barrier"))
        elif problem.barrier and not problem.barrier.hit:
            idle.append(("past_fixings.barrier_hit", "no past fixing touches the barrier, which is watched only then"))
    if market.day_count != "act/365" and market.valuation_date is None:
        idle.append(("market.day_count", "every time is in years already"))
    if market.futures_decorrelation and not problem.model.gaussian and not problem.single:
        idle.append(("market.futures_decorrelation", f"under {problem.model.name} one factor moves every contract"))
    return idle


def _smile_warnings(components: list[BasketComponent], problem: Problem) -> list[Message]:
    """Return the warnings about the smiles that a trade reads."""
    warnings = [
        (component.first + index, warning)
        for component in components
        for index, source_warnings in component.source.smile_warnings.items()
        for warning in source_warnings
    ]
    if not warnings or problem.payment < 0:
        return []
    return [text for index, text in warnings if index in problem.used or not problem.model.gaussian]


def _initial_prices(option: Option, problem: Problem) -> list[Message]:
    """Say which price a relative option starts from, where its fields could mean two."""
    if problem.origin is None or option.fixings is None:
        return []
    if option.fixings.at:
        return [
            Message(
                "assumed_terms",
                "S(start) is today's price, since fixings.at has no start. With count or calendar it is at start.",
            )
        ]
    if problem.origin > 0:
        return [
            Message(
                "assumed_terms",
                "S(start) is the price at fixings.start, {start}. For today's, give initial_prices.",
                start=option.fixings.start,
            )
        ]
    return []
