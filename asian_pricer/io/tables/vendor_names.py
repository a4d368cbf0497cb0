"""The names that desks and vendors give to underlyings, contracts and currencies."""

import re
from functools import lru_cache

from asian_pricer.resolve.names import name_key
from asian_pricer.resolve.products import Product, product_named
from asian_pricer.schema.periods import Period, read_period

_MAJORS = "USD EUR GBP JPY CHF CAD AUD NZD SEK NOK DKK"
CURRENCIES = frozenset(f"{_MAJORS} CNY CNH HKD SGD INR KRW TWD THB BRL MXN ZAR TRY PLN CZK HUF ILS".split())
# Words that add nothing to a product's name. Any other, as in "Dated Brent" or "WTI Midland", makes it another price.
_FILLER = re.compile("nymex|cme|ice|ifeu|ny|harbou?r|futures?|crude|oil|1st|first|line")
_PRODUCTS_BY_WORDS = {
    words: name
    for name, spellings in {
        "WTI": "wti,light sweet,wti light sweet,west texas intermediate",
        "BRENT": "brent",
        "ULSD": "ulsd,heating,ulsd heating",
        "RBOB": "rbob,rbob gasoline,xb",
        "NG": "ng,henry hub,hh,henry hub natural gas,natural gas henry hub,natural gas,nat gas,natgas",
        "GASOIL": "gasoil,gas,ls gasoil,low sulphur gasoil,low sulfur gasoil,qs,lgo",
    }.items()
    for words in spellings.split(",")
}
_VENDOR_MARKS = re.compile(r"^[/@]|(?: comdty| index|\.(?:nym|cmx|cbt|cme|nymex|ice))$")
_ONE_DIGIT_YEAR = re.compile(r"([a-z]{1,6} ?[fghjkmnquvxz])([0-9])")


@lru_cache(maxsize=4096)
def standard_name(written: str) -> str:
    """Return the listed product that a vendor's name stands for. Any other name stays as it is."""
    words = re.findall(r"\w+", written[:80].lower())
    if product_named(written) or re.search(r"[*+/]", written):
        return written
    meant = " ".join(word for word in words if not _FILLER.fullmatch(word))
    return _PRODUCTS_BY_WORDS.get(meant, written) if meant != "gas" or "oil" in words else written


@lru_cache(maxsize=4096)
def canonical_name(name: str) -> str:
    """Return one name for every way to write an underlying's."""
    return name_key("".join(filter(str.isalnum, standard_name(name)[:100])))


def product_of(name: str | None) -> Product | None:
    return product_named(canonical_name(name)) if name else None


def currency_pair(name: str | None) -> tuple[str, str] | None:
    """Return the base and the quote currency of a name such as EURUSD or USD/JPY."""
    key = canonical_name(name or "")
    return (key[:3], key[3:]) if {key[:3], key[3:]} <= CURRENCIES else None


def read_contract(text: str, today: str | None) -> Period | None:
    """Read a period, or a vendor's contract such as CLN7 Comdty, CLN27.NYM or JLY 27.

    A year of one digit is the first from last year on that ends in it, so it needs today's date.
    """
    code = _VENDOR_MARKS.sub("", " ".join(text[:40].lower().split())).replace("jly", "jul").rstrip(".")
    if today and (parts := _ONE_DIGIT_YEAR.fullmatch(code)) and not read_period(code):
        earliest = int(today[:4]) - 1
        code = f"{parts[1]}{earliest + (int(parts[2]) - earliest) % 10}"
    return read_period(re.sub(r"^([0-9]{4})([01][0-9])$", r"\1-\2", code))
