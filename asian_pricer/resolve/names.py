"""When two names mean the same underlying. Trades, scenarios, histories and earlier markets all match them here."""

from collections.abc import Collection

from asian_pricer.resolve.products import product_named


def name_key(name: str) -> str:
    """Return what a name shares with its other spellings: any letter case, and any symbol of its listed product."""
    product = product_named(name)
    return product.name if product else name.upper()


def same_names(name: str, known: Collection[str]) -> list[str]:
    """Return the known names that may be meant. One that is spelt exactly so is the only one."""
    if name in known:
        return [name]
    key = name_key(name)
    return [other for other in known if name_key(other) == key]


def find_name(name: str, known: Collection[str]) -> str | None:
    """Return the one known name that is meant, or None if there is none or there are several."""
    same = same_names(name, known)
    return same[0] if len(same) == 1 else None


def spellings_of(name: str, written: Collection[str], known: Collection[str]) -> list[str]:
    """Return every written name that stands for one known name. One that is exactly another known name does not."""
    key = name_key(name)
    spellings = [other for other in written if name_key(other) == key]
    if name in spellings:
        return [other for other in spellings if other == name or other not in known]
    return spellings
