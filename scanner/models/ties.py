"""Parameters that follow others by a formula."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import jax.numpy as jnp

from scanner.errors import InputError, listing
from scanner.formulas.names import DefinitionError, resolve
from scanner.models.definition import Model


def tied(
    model: Model,
    given: Mapping[str, Any],
    scanned: Iterable[str],
    starts: Mapping[str, Any] | None = None,
    used_elsewhere: Callable[[Model], set[str]] | None = None,
) -> Model:
    """Return the model whose parameters that are `given` as text follow those formulas.

    A name in `given` or `scanned` that the model lacks becomes a parameter if such a formula uses it, or if
    one of `starts` does, or if it is among those that `used_elsewhere` finds in the model with them all.
    An axis wins over a formula, as it does over a number.
    """
    own, scanned = model.names, list(scanned)
    if model.space:
        model.space.require_free_index([*map(str, given), *scanned])
    named = {resolve(str(name), own) or name: value for name, value in given.items()}
    formulas = {
        name: text
        for name, text in named.items()
        if isinstance(text, str)
        and not resolve(str(name), scanned)
        and (name in model.parameters or name not in own)
    }
    wanted = [name for name in formulas if name in model.parameters]
    start_formulas = {name: text for name, text in (starts or {}).items() if isinstance(text, str)}
    if not wanted and not start_formulas and not used_elsewhere:
        return model

    spare = [name for name in named if name not in own and name not in formulas]
    spare += [name for name in scanned if not resolve(str(name), [*own, *spare])]
    free = {name: x for name, x in model.parameters.items() if name not in wanted}
    widest = replace(model, parameters=free | dict.fromkeys(spare), ties={**model.ties, **formulas})
    program, for_starts = widest.program(), widest.program()
    for name in wanted:
        program.add_definition(name)
        if state := [variable for variable in model.variables if variable in program.used]:
            raise InputError(
                f"[parameters] {name}: a parameter cannot depend on the variable {listing(state)}. "
                "An abbreviation goes under [definitions]."
            )
    for name, text in start_formulas.items():
        try:
            for_starts.add(text, f"[start] {name}")
        except InputError as error:
            raise (
                error if isinstance(error, DefinitionError) else InputError(f"[start] {name}: {error}")
            ) from None

    def function(*state: Any, **values: Any) -> Any:
        values |= dict(zip(wanted, program.evaluate(values, jnp), strict=True))
        return model.function(*state, **{name: values[name] for name in (*model.parameters, *model.drivers)})

    used = program.used | program.defined | for_starts.used | for_starts.defined
    used |= used_elsewhere(widest) if used_elsewhere and (spare or formulas) else set()
    if not wanted and not start_formulas and used.isdisjoint([*spare, *formulas]):
        return model
    return replace(
        model,
        function=function,
        parameters=free | {name: None for name in spare if name in used},
        ties={**model.ties, **{name: text for name, text in formulas.items() if name in used}},
    )
