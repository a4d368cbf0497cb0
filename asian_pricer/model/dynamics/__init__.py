"""One file a model, with all that Python knows of it. Code elsewhere asks a model's facts, never its name."""

from collections.abc import Callable
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Discriminator, Tag

from asian_pricer.model.dynamics.bachelier import Bachelier
from asian_pricer.model.dynamics.black_scholes import BlackScholes
from asian_pricer.model.dynamics.cev import Cev
from asian_pricer.model.dynamics.heston import Heston
from asian_pricer.model.dynamics.local_volatility import LocalVolatility
from asian_pricer.model.dynamics.merton import Merton
from asian_pricer.model.dynamics.model import Model
from asian_pricer.model.dynamics.nig import Nig
from asian_pricer.model.dynamics.uncertain import Uncertain

__all__ = ["MODELS", "AnyModel", "BlackScholes", "Model", "Trait", "names_of"]

_CLASSES = (BlackScholes, Bachelier, Heston, Merton, Nig, Cev, LocalVolatility, Uncertain)
MODELS: dict[str, type[Model]] = {model.model_fields["name"].default: model for model in _CLASSES}
Trait = Callable[[Model | type[Model]], bool]


def names_of(trait: Trait) -> tuple[str, ...]:
    """Return the names of the models that have a trait."""
    return tuple(name for name, model in MODELS.items() if trait(model))


def _branch(value: Any) -> str | None:
    """Tell pydantic which model an object is, by its name."""
    name = value.get("name") if isinstance(value, dict) else getattr(value, "name", None)
    return f"<{name.lower()}>" if isinstance(name, str) else None


if TYPE_CHECKING:
    AnyModel = Model
else:
    AnyModel = Annotated[
        reduce(or_, (Annotated[model, Tag(f"<{name}>")] for name, model in MODELS.items())),
        Discriminator(
            _branch,
            custom_error_type="model_name",
            custom_error_message=f"give an object whose name is one of {', '.join(MODELS)}",
        ),
    ]
