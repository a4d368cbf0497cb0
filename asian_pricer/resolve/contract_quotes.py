"""One futures contract as it was quoted: its month, its expiry and its volatility or smile."""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

from asian_pricer.core.curve import ZERO, TermStructure
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.model.dynamics import Model
from asian_pricer.model.smile.arbitrage import arbitrage_warnings
from asian_pricer.model.smile.deltas import DeltaConvention
from asian_pricer.model.smile.quotes import Smile
from asian_pricer.resolve.clock import Clock
from asian_pricer.resolve.products import FIRST_RULED_MONTH, Product, product_named
from asian_pricer.resolve.quote_checks import resolve_volatility
from asian_pricer.resolve.smiles import resolve_smile
from asian_pricer.schema.market import Future
from asian_pricer.schema.periods import Month, period_of
from asian_pricer.schema.smile import SmileQuotes

# A given expiry this near to a month's own is that month's.
_NEAR_DAYS = 10
LAST_DAY = 1e-6  # years, for the deltas of a contract that has no time left


def expiry_and_month(future: Future, field: str, product: Product | None) -> tuple[float | date, Month | None]:
    """Return a contract's expiry and its month, finding either from the other by the product's rule.

    The month may be one that the expiry shows.
    """
    if future.month is None:
        if future.expiry is None:
            raise InvalidRequestError(
                f"{field}.expiry", Message("missing_field", "this field is required; add it, or a product's month")
            )
        if product and isinstance(future.expiry, date) and FIRST_RULED_MONTH.year <= future.expiry.year < 2200:
            nearest = product.month_nearest(future.expiry)
            return future.expiry, nearest if abs(product.expiry(nearest) - future.expiry).days <= _NEAR_DAYS else None
        return future.expiry, None
    (month,), symbol = period_of(future.month)
    if product and product_named(symbol) not in (None, product):
        raise InvalidRequestError(
            f"{field}.month",
            Message(
                "conflicting_fields",
                "{symbol} is not {product}; correct the month or the product",
                symbol=symbol,
                product=product.name,
            ),
        )
    if future.expiry is not None:
        return future.expiry, month
    if product is None:
        raise InvalidRequestError(
            f"{field}.expiry",
            Message(
                "missing_field",
                "no expiry rule is known for {month} of this underlying; add the contract's expiry",
                month=future.month,
            ),
        )
    if month < FIRST_RULED_MONTH:
        raise InvalidRequestError(
            f"{field}.expiry",
            Message(
                "missing_field", "the rule holds from {first_month} on; add this field", first_month=FIRST_RULED_MONTH
            ),
        )
    return product.expiry(month), month


class ContractQuotes(NamedTuple):
    """One contract's volatility."""

    future: Future
    field: str
    expiry: float | date
    product: Product | None
    model: Model
    clock: Clock

    def resolve(self, reversion: float, name: str) -> tuple[TermStructure, tuple[Smile, ...]]:
        """Return the contract's volatility, and its smile if it has one.

        With a smile, the volatility is that at the price.
        """
        future, field, expiry, _, model, clock = self
        quote, years, field_path = future.volatility, 0.0, f"{field}.volatility"
        smiles: tuple[Smile, ...] = ()
        if quote is not None and model.describes_futures and not model.takes_volatility:
            raise InvalidRequestError(
                field_path, Message("unused_field", "{model} has its own; remove this", model=model.name)
            )
        if quote == 0 and model.fits_quotes:
            raise InvalidRequestError(
                field_path,
                Message(
                    "invalid_value",
                    "{model} is fitted to volatilities above zero; correct or remove this",
                    model=model.name,
                ),
            )
        if reversion or isinstance(quote, SmileQuotes) or future.option_expiry is not None or not model.gaussian:
            # Once its options have expired, a quote can only be to the future's own expiry.
            years = max(self._to_option_expiry(), 0.0) or max(clock.years(expiry, field), 0.0)
        if isinstance(quote, SmileQuotes):
            convention = DeltaConvention(future.price, max(years, LAST_DAY), normal=model.normal)
            smile = replace(resolve_smile(quote, field_path, convention, name), years=years)
            quote, smiles = smile.at(future.price).item(), (smile,)
        volatility = resolve_volatility(quote, field_path, clock, normal=model.normal) if quote else ZERO
        return replace(volatility, reversion=reversion, quoted_to=years) if years or reversion else volatility, smiles

    def smile_warnings(self, smiles: tuple[Smile, ...]) -> list[Message]:
        """Warn of arbitrage in a contract's smile, and of options that have expired already."""
        faults = arbitrage_warnings(smiles, [self.future.price], normal=self.model.normal)
        if self._to_option_expiry() <= 0 < smiles[0].years:
            faults.append(
                Message(
                    "assumed_terms",
                    "The options of {name} expire by today, so its smile runs to {expiry}.",
                    name=smiles[0].name,
                    expiry=self.expiry,
                )
            )
        return faults

    def _to_option_expiry(self) -> float:
        future, _, expiry, product, _, clock = self
        when, field = future.option_expiry, f"{self.field}.option_expiry"
        if when is None:
            when = product.option_expiry(expiry) if product and isinstance(expiry, date) else expiry
        elif clock.years(when, field) > clock.years(expiry, field) + 1e-9:
            raise InvalidRequestError(
                field,
                Message("wrong_order", "the future expires on {expiry}; give that or an earlier time", expiry=expiry),
            )
        return clock.years(when, field)
