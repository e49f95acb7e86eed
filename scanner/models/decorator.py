"""`model`, the decorator that reads a Python function's variables, parameters and text into a `Model`."""

import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, overload

from scanner.errors import InputError, listing
from scanner.models.definition import Model, StartLike, finite


@overload
def model(function: Callable[..., Any], /, **options: Any) -> Model: ...
@overload
def model(**options: Any) -> Callable[[Callable[..., Any]], Model]: ...
def model(  # type: ignore[misc]
    function: Callable[..., Any] | None = None,
    /,
    *,
    start: StartLike | None = None,
    nonnegative: bool | Iterable[str] = False,
    wrap: Mapping[str, float] | None = None,
    unbounded: Iterable[str] = (),
    name: str | None = None,
    time: str | None = None,
    period: int | None = None,
    noise: Mapping[str, str] | None = None,
) -> Model | Callable[[Callable[..., Any]], Model]:
    """Turn a function into a model. Positional arguments are the state, keyword-only ones the parameters.

    Args:
        start: The default initial state, in order or by name.
        nonnegative: True if no variable may go negative, or the names of those that may not.
        wrap: The length of the circle for each variable that is an angle.
        unbounded: The variables that may drift without end, as a memristor's flux does.
        name: For results and figures. By default the function's name.
        time: The keyword-only argument that takes the number of the step, 0 at the start.
        period: The steps after which the equations repeat, if they do.
        noise: For each keyword-only argument that is random, "normal", or "uniform" on [−1, 1].

    >>> @model(start=0.2)
    ... def quadratic(x, *, c=-1.0):
    ...     return x * x + c
    >>> quadratic(2.0, c=0.5)
    4.5
    """

    def decorate(function: Callable[..., Any]) -> Model:
        if not callable(function):
            raise InputError(f"scanner.model takes a function, and options by keyword; found {function!r}.")
        title = str(name or getattr(function, "__name__", "model"))
        variables, parameters = _read_signature(function, title)
        bare = Model(
            title,
            function,
            variables,
            parameters,
            source=_source_of(function),
            doc=inspect.getdoc(function) or "",
            recipe=_built_in_recipe(function),
        )
        first = {} if start is None else bare.named_state(start, "start")
        driven = bare.with_forcing(time, period, noise)
        if missing := [name for name in driven.drivers if name not in parameters]:
            raise InputError(
                f"{title} must take {listing(missing)} after a '*', as in def {title}(x, *, {missing[0]})."
            )
        return replace(driven, start=first).with_domain(nonnegative, wrap, unbounded)

    return decorate if function is None else decorate(function)


def _read_signature(
    function: Callable[..., Any], name: str
) -> tuple[tuple[str, ...], dict[str, float | None]]:
    """Return the function's variables, and its parameters with their defaults."""
    variables, parameters = [], {}
    example = f"as in def {name}(x, y, *, a=1.4, b=0.3)"
    if isinstance(function, Model):
        raise InputError(f"{function.name} is a model already. Pass it as it is, or decorate its .function.")
    for argument in inspect.signature(function).parameters.values():
        has_default = argument.default is not argument.empty
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            raise InputError(f"{name} takes '{argument}'. Name each variable and parameter, {example}.")
        if argument.kind is argument.KEYWORD_ONLY:
            what = f"The default of {argument.name} in {name}"
            parameters[argument.name] = finite(argument.default, what) if has_default else None
        elif has_default:
            raise InputError(
                f"{name} gives a default to the positional argument '{argument.name}'. "
                f"Parameters go after a '*', {example}."
            )
        else:
            variables.append(argument.name)
    return tuple(variables), parameters


def _built_in_recipe(function: Callable[..., Any]) -> dict[str, Any] | None:
    """The scan-file keys that name a built-in function. None for any other."""
    # By the code's file, because a wrapper made with functools.wraps borrows the module's name.
    filename = getattr(getattr(function, "__code__", None), "co_filename", "")
    if Path(filename).parent != Path(__file__).parent or function.__qualname__ != function.__name__:
        return None
    # The flag tells a stored scan of this model from one of a user's function with the same name.
    return {"model": function.__name__, "built_in": True}


def source_text(function: Any) -> str | None:
    """The text of a function or its code, if Python has it."""
    try:
        # For all that `exec` and `eval` made, Python 3.13 offers the text of `python -c`.
        if inspect.getfile(inspect.unwrap(function)) == "<string>":
            return None
        return textwrap.dedent(inspect.getsource(function))
    except (OSError, TypeError):
        return None


def _source_of(function: Callable[..., Any]) -> str:
    name = getattr(function, "__name__", "this function")
    return source_text(function) or f"# Python did not keep the source of {name}.\n"
