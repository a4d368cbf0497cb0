"""Units of quantity, and the factors between them."""

from asian_pricer.resolve.products import Product

# Each unit's dimension, its size in that dimension's first unit, and the ways to write it.
_UNITS = {
    "bbl": ("volume", 1.0, "bbl bbls barrel barrels b"),
    "kb": ("volume", 1000.0, "kb kbbl kbbls mbbl mbbls"),
    "gal": ("volume", 1 / 42, "gal gals gallon gallons usg"),
    "m3": ("volume", 1 / 0.158987294928, "m3 cbm"),
    "t": ("mass", 1.0, "t mt tonne tonnes metricton metrictons dmt"),
    "kt": ("mass", 1000.0, "kt kmt"),
    "kg": ("mass", 0.001, "kg"),
    "lb": ("mass", 0.00045359237, "lb lbs pound pounds"),
    "MMBtu": ("energy", 1.0, "mmbtu mmbtus dth dekatherm dekatherms"),
    "therm": ("energy", 0.1, "therm therms"),
    "GJ": ("energy", 1 / 1.05505585262, "gj"),
    "MWh": ("energy", 3.6 / 1.05505585262, "mwh"),
    "oz": ("troy", 1.0, "oz ozt ounce ounces"),
    "bu": ("bushels", 1.0, "bu bushel bushels"),
}
_BY_SPELLING = {spelling: name for name, (_, _, spellings) in _UNITS.items() for spelling in spellings.split()}
_BARRELS_A_TONNE = {"GASOIL": 7.45}


def unit_named(text: str) -> str | None:
    return _BY_SPELLING.get(text.lower().replace(" ", ""))


def conversion_factor(given: str, wanted: str, product: Product | None = None) -> float | None:
    """Return how many of the wanted unit make one of the given unit, or None if that is not known."""
    first, second = unit_named(given), unit_named(wanted)
    if first is None or second is None:
        return 1.0 if given.lower() == wanted.lower() else None
    (dimension, size, _), (wanted_dimension, wanted_size, _) = _UNITS[first], _UNITS[second]
    if dimension == wanted_dimension:
        return size / wanted_size
    density = _BARRELS_A_TONNE.get(product.name) if product else None
    if density is None or {dimension, wanted_dimension} != {"volume", "mass"}:
        return None
    return size / wanted_size * (density if dimension == "mass" else 1 / density)
