"""How to price."""

from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from asian_pricer.core.fields import AnyCase, Count, Natural, Positive, Strict, word_or_value

MethodName = Literal[
    "auto",
    "black_scholes",
    "kemna_vorst",
    "bachelier",
    "schroder",
    "lognormal_sum",
    "convolution",
    "andersen_lake",
    "pde",
    "diffusion",
    "kim_wee",
    "yao_chen",
    "monte_carlo",
    "geman_yor",
    "zhang",
    "crr",
    "dufresne",
    "ju",
    "levy",
    "haug_haug_margrabe",
    "turnbull_wakeman",
    "modified_geometric",
    "vorst",
    "curran",
    "milevsky_posner",
    "tsao_huang",
    "bouaziz_briys_crouhy",
]
Technique = Literal[
    "antithetic",
    "geometric_control",
    "european_control",
    "forward_control",
    "residual_control",
    "fourier_control",
    "importance_sampling",
    "conditional",
]


_Techniques = Annotated[
    Annotated[Literal["auto"], AnyCase, Tag("<word>")]
    | Annotated[list[Annotated[Technique, AnyCase]], Field(max_length=20), Tag("<value>")],
    Discriminator(word_or_value),
]
_Averages = Annotated[
    Annotated[Literal["costabile"], AnyCase, Tag("<word>")] | Annotated[Count, Field(ge=2), Tag("<value>")],
    Discriminator(word_or_value),
]


class Method(Strict):
    """A method and its settings. `GET /v1/methods` lists the settings that each takes."""

    name: Annotated[MethodName, AnyCase] = "auto"
    """`auto` gives the model's true price by the fastest accurate route."""
    steps: Count | None = None
    """Time steps, for a lattice, a grid, or a simulation whose model or continuous average needs them."""
    points: Count | None = None
    """`pde`: grid points in the spot direction."""
    averages: _Averages | None = None
    """`crr`: `costabile`, or how many averages each node keeps."""
    moments: Literal[2, 4] | None = None
    """`turnbull_wakeman`: 4 adds skewness and kurtosis."""
    terms: Annotated[Count, Field(le=60)] | None = None
    """`dufresne`: of its series; 10 by default."""
    paths: Count | None = None
    """Paths to run, mirrored ones counted. With `tolerance`, the most to run."""
    tolerance: Positive | None = None
    """Run until `std_error` is at most this."""
    seed: Natural | None = None
    """Fixed by default, so the same request gives the same answer."""
    variance_reduction: _Techniques | None = None
    """`auto`, or a list of techniques: `[]` for plain paths."""
    sampler: Annotated[Literal["auto", "pseudo", "sobol"], AnyCase] | None = None
    """With a list in `variance_reduction`, `auto` means `pseudo`."""
    precision: Annotated[Literal["auto", "single", "double"], AnyCase] | None = None
    backend: Annotated[Literal["auto", "cuda", "simd", "numpy"], AnyCase] | None = None

    def given(self) -> list[str]:
        """Return the settings that have a value."""
        return [name for name in self.model_fields_set if name != "name" and getattr(self, name) is not None]

    def with_settings(self, **settings: Any) -> "Method":
        return self.model_copy(update=settings)


AUTO = Method()
