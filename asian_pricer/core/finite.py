"""No input may give a NaN or an infinity."""

import numpy as np
from pydantic import ValidationError

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message


class FiniteArithmetic:
    """A context in which a formula may overflow.

    If it reaches a reply, whose model forbids it, the request is rejected.
    """

    def __enter__(self) -> None:
        self._quiet = np.errstate(all="ignore")
        self._quiet.__enter__()

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._quiet.__exit__(None, None, None)
        if error is None or isinstance(error, InvalidRequestError):
            return
        # The math module reports the log of an underflowed number as a ValueError.
        if isinstance(error, ArithmeticError | ValidationError | np.linalg.LinAlgError) or _is_domain_error(error):
            message = Message(
                "numerical_overflow",
                "this method's arithmetic overflows on these inputs; use auto, or check their sizes",
            )
            raise InvalidRequestError("method", message) from error


def _is_domain_error(error: BaseException) -> bool:
    return isinstance(error, ValueError) and str(error).startswith(
        ("math domain", "expected a ", "cannot convert float")
    )
