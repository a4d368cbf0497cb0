"""The listed futures whose rules are known. The rules are those of the exchanges' contract specifications."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Literal

from asian_pricer.resolve.calendars import NYMEX, Calendar
from asian_pricer.schema.periods import Month

# Brent's rule began with this contract, and some earlier NYMEX expiries differ from theirs.
FIRST_RULED_MONTH = Month(2016, 3)
_NEW_YORK, _ICE, _LONDON = Calendar(NYMEX), Calendar("IFEU"), Calendar("XLON")


@dataclass(frozen=True, eq=False)
class Product:
    name: str
    symbols: tuple[str, ...]
    calendar: Calendar  # of its settlements
    rule: Callable[[Month], date]
    roll: Literal["after_expiry", "on_expiry"]
    lot: float
    unit: str
    option_lead: int  # the business days by which its options expire before it
    expiry_calendar: Calendar

    def expiry(self, month: Month) -> date:
        """Return the last trading day."""
        return _cached_expiry(self.rule, month)

    def option_expiry(self, expiry: date) -> date:
        return self.expiry_calendar.after(expiry, -self.option_lead)

    def month_nearest(self, expiry: date) -> Month:
        """Return the contract month whose expiry is nearest to this one."""
        near = Month(expiry.year, expiry.month)
        return min((near.plus(later) for later in range(4)), key=lambda month: abs(self.expiry(month) - expiry))


@lru_cache(maxsize=8192)
def _cached_expiry(rule: Callable[[Month], date], month: Month) -> date:
    return rule(month)


def _wti(month: Month) -> date:
    """Return three business days before the 25th of the month before; four if the 25th is closed."""
    return _NEW_YORK.after(month.plus(-1).day(26), -4)


def _last_day_before(month: Month) -> date:
    return _NEW_YORK.after(month.day(1), -1)


def _natural_gas(month: Month) -> date:
    """Return the expiry of a natural gas future: three business days before its month."""
    return _NEW_YORK.after(month.day(1), -3)


def _brent(month: Month) -> date:
    """Return the last business day in England two months before, but never the eve of the New Year."""
    return _LONDON.after(month.plus(-1).day(1), -2 if month.number == 2 else -1)


def _gasoil(month: Month) -> date:
    """Return the expiry of a gasoil future: two business days before the 14th of its month."""
    return _LONDON.after(month.day(14), -2)


PRODUCTS = (
    Product("WTI", ("CL",), _NEW_YORK, _wti, "after_expiry", 1_000, "bbl", 3, _NEW_YORK),
    Product("BRENT", ("B", "BRN", "BZ", "CO", "LCO"), _ICE, _brent, "on_expiry", 1_000, "bbl", 3, _LONDON),
    Product("ULSD", ("HO",), _NEW_YORK, _last_day_before, "after_expiry", 42_000, "gal", 3, _NEW_YORK),
    Product("RBOB", ("RB",), _NEW_YORK, _last_day_before, "after_expiry", 42_000, "gal", 3, _NEW_YORK),
    Product("NG", (), _NEW_YORK, _natural_gas, "after_expiry", 10_000, "MMBtu", 1, _NEW_YORK),
    Product("GASOIL", ("G",), _ICE, _gasoil, "on_expiry", 100, "t", 5, _LONDON),
)
_BY_NAME = {name: product for product in PRODUCTS for name in (product.name, *product.symbols)}


def product_named(name: str) -> Product | None:
    return _BY_NAME.get(name.upper())
