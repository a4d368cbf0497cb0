"""Every public function has an example, and it runs."""

import doctest
import inspect

import pytest

import asian_pricer

FUNCTIONS = [member for name in asian_pricer.__all__ if inspect.isfunction(member := getattr(asian_pricer, name))]


@pytest.mark.parametrize(
    "function", [*FUNCTIONS, asian_pricer.BookResult.to_frame], ids=lambda function: function.__name__
)
def test_the_docstring_names_each_argument_and_its_example_runs(function):
    (example,) = doctest.DocTestFinder().find(function)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert failed == 0
    assert attempted > 1
    assert [name for name in inspect.signature(function).parameters if f"{name}:" not in function.__doc__] in (
        [],
        ["self"],
    )
