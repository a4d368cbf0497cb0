"""What the leading factor z leaves of a sum of lognormals, at the boundary of exercise. series.py weighs it."""

from typing import Any, NamedTuple

from asian_pricer.core.arrays import Floats


class Moment(NamedTuple):
    """A function of z at the boundary, and its derivatives."""

    value: Any
    first: Any = 0.0
    second: Any = 0.0
    third: Any = 0.0


class Boundary(NamedTuple):
    """The exercise boundary, which gives derivatives in the constant of the sum's density times a moment, over that
    density.

    Under a term's own measure the density also grows with z by that term's `loading`.
    """

    slope: float  # of the sum in z
    bend: float  # the slope of its log
    decay: float  # of the density's log
    decay_slope: float

    @classmethod
    def of(cls, boundary_terms: Floats, loadings: Floats, root: float, gross_amount: float) -> "Boundary":
        slope = max(float(boundary_terms @ loadings), 1e-30 * gross_amount + 1e-100)
        bend = float(boundary_terms @ loadings**2) / slope
        return cls(slope, bend, -root - bend, bend**2 - 1 - float(boundary_terms @ loadings**3) / slope)

    def first_derivative(self, moment: Moment, loading: Any = 0.0) -> Any:
        return -(moment.first + (self.decay + loading) * moment.value) / self.slope

    def second_derivative(self, moment: Moment, loading: Any = 0.0) -> Any:
        rate, (value, first, second, _) = self.decay + loading, moment
        return (
            second + (2 * rate - self.bend) * first + (rate * (rate - self.bend) + self.decay_slope) * value
        ) / self.slope**2

    def third_derivative(self, moment: Moment, loading: Any = 0.0) -> Any:
        """Return the third derivative, to first order in `bend`."""
        rate, (value, first, second, third) = self.decay + loading - self.bend, moment
        return -(third + 3 * rate * second + 3 * (rate**2 - 1) * first + (rate**2 - 3) * rate * value) / self.slope**3

    def fourth_derivative(self, moment: Moment, fourth: float) -> Any:
        rate, (value, first, second, third) = self.decay - 1.5 * self.bend, moment
        higher = fourth + 4 * rate * third + 6 * (rate**2 - 1) * second
        return (higher + 4 * (rate**2 - 3) * rate * first + (rate**4 - 6 * rate**2 + 3) * value) / self.slope**4


class ResidualForm(NamedTuple):
    """The part of the sum that z leaves unexplained, at the boundary.

    In the factors e it is about linear . e + e . quadratic . e / 2.
    """

    boundary_terms: Floats
    loadings: Floats
    covariances: Floats  # each term's covariance with it, over the term's mean. A `_slope` is a derivative in z
    covariance_slopes: Floats
    linear: Floats
    linear_slope: Floats
    quadratic: Floats
    quadratic_slope: Floats

    @classmethod
    def of(cls, boundary_terms: Floats, loadings: Floats, residual: Floats, factors: Floats) -> "ResidualForm":
        term_slopes = boundary_terms * loadings
        squares = ((factors * weights) @ factors.T for weights in (boundary_terms, term_slopes))
        return cls(
            boundary_terms,
            loadings,
            residual @ boundary_terms,
            residual @ term_slopes,
            factors @ boundary_terms,
            factors @ term_slopes,
            *squares,
        )

    def moments(self) -> tuple[Moment, Moment, Moment]:
        """Return the second moment exactly, and the third and fourth to their leading order."""
        boundary_terms, loadings, u, v, linear, linear_slope, quadratic, quadratic_slope = self
        term_slopes, squared, pushed, pushed_slope = (
            boundary_terms * loadings,
            quadratic @ quadratic,
            quadratic @ linear,
            quadratic @ linear_slope,
        )
        cubes, fourths = (squared * quadratic).sum(), (squared**2).sum()
        fourths_slope = 4 * (squared * (quadratic @ quadratic_slope)).sum()
        growth = fourths_slope / (4 * fourths + 1e-300)  # of the quadratic part, with z
        m2 = Moment(boundary_terms @ u, 2 * term_slopes @ u, 2 * term_slopes @ (loadings * u + v))
        m3 = Moment(
            3 * boundary_terms @ u**2 + cubes,
            3 * term_slopes @ u**2 + 6 * (boundary_terms * u) @ v + 3 * (squared * quadratic_slope).sum(),
            6 * boundary_terms @ v**2 + 9 * growth**2 * cubes,
        )
        m4 = Moment(
            3 * m2.value**2 + 12 * pushed @ pushed + 3 * fourths,
            6 * m2.value * m2.first + 24 * pushed @ pushed_slope + 3 * fourths_slope,
            6 * m2.first**2 + 6 * m2.value * m2.second + 24 * pushed_slope @ pushed_slope + 12 * growth * fourths_slope,
            18 * m2.first * m2.second,
        )
        return m2, m3, m4
