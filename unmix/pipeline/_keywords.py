"""From a function's keywords to the options of a run."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from unmix._options import OPTION_NAMES, Options, refuse_unknown, sort_options

Function = TypeVar("Function", bound=Callable[..., Any])


def suggesting(function: Function) -> Function:
    """Make a misspelt keyword an InputError that suggests the right one."""
    known = list(inspect.signature(function).parameters)

    @wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        refuse_unknown(keywords, known)
        return function(*arguments, **keywords)

    return cast(Function, checked)


def options_among(arguments: dict[str, Any]) -> Options:
    """Pick the options out of a function's `locals()`."""
    return sort_options({name: arguments[name] for name in OPTION_NAMES})
