"""Finding a model: from whatever a caller used to name it, or from a fresh result that it made."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

from scanner import models
from scanner.errors import InputError, did_you_mean
from scanner.models.decorator import model
from scanner.models.definition import Model

if TYPE_CHECKING:
    import xarray as xr

ModelLike: TypeAlias = Model | str | Callable[..., Any]

BUILT_IN: dict[str, Model] = {name: getattr(models, name) for name in models.__all__}


def find_model(wanted: ModelLike) -> Model:
    """Return the model for a `Model`, a built-in's name or a plain function."""
    if isinstance(wanted, Model):
        return wanted
    if callable(wanted):
        return model(wanted)
    if isinstance(wanted, str) and wanted in BUILT_IN:
        return BUILT_IN[wanted]
    raise InputError(
        f"There is no built-in model {wanted!r}.{did_you_mean(str(wanted), BUILT_IN)}\n"
        "'scanner models' lists them."
    )


class _ModelReference:
    """Copies of a result share it. A pickle forgets it, since a stored result holds no code."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()

    def __deepcopy__(self, memo: object) -> "_ModelReference":
        return self


def attach_model(result: "xr.Dataset", model: Model) -> "xr.Dataset":
    result.encoding["model"] = _ModelReference(model)
    return result


def attached_model(result: "xr.Dataset") -> Model | None:
    return getattr(result.encoding.get("model"), "model", None)
