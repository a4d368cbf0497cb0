"""Correlations that assets can have."""

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message

_ROUNDING = 1e-10


def correlation_matrix(rows: list[list[float]] | None, count: int) -> Floats:
    """Check the correlations of so many assets, and return them as a matrix."""
    field = "market.correlation"
    if rows is None and count == 1:
        return np.ones((1, 1))
    if rows is None or len(rows) != count or any(len(row) != count for row in rows):
        raise InvalidRequestError(
            field, Message("wrong_length", "give a {count} by {count} matrix, with one row per asset", count=count)
        )
    matrix: Floats = np.array(rows)
    if np.abs(matrix.diagonal() - 1).max() > _ROUNDING:
        raise InvalidRequestError(
            field,
            Message("invalid_correlation", "an asset's correlation with itself is 1; put 1 all along the diagonal"),
        )
    if np.abs(matrix - matrix.T).max() > _ROUNDING:
        raise InvalidRequestError(
            field,
            Message("invalid_correlation", "the matrix is not symmetric; make row i, column j equal row j, column i"),
        )
    check_possible(matrix, field)
    return (matrix + matrix.T) / 2


def check_possible(matrix: Floats, field: str) -> None:
    if (least := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING:
        message = Message(
            "invalid_correlation",
            "no assets can have these correlations (an eigenvalue is {least:.3g}); multiplying those off the "
            "diagonal by {factor:g} would make them possible",
            least=least,
            factor=np.floor(10000.0 / (1 - least)) / 10000.0,
        )
        raise InvalidRequestError(field, message)
