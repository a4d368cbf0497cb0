"""A resolved trade, and the forms in which methods read it."""

from asian_pricer.model.problem.problem import (
    BarrierTerms,
    ConversionTerms,
    Lookback,
    Problem,
    RollSchedule,
    Run,
    Underlying,
)

__all__ = ["BarrierTerms", "ConversionTerms", "Lookback", "Problem", "RollSchedule", "Run", "Underlying"]
