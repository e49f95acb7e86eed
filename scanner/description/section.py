"""The base of every table of settings: strict types, and errors in the user's terms."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, Strict, ValidationError

from scanner.errors import InputError, did_you_mean, listing


def _from_numpy(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _as_integer(value: Any) -> Any:
    """Let 1e5 stand for 100000."""
    value = _from_numpy(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _as_switch_or_count(value: Any) -> int:
    value = _as_integer(value)
    if not isinstance(value, int) or (value < 1 and value is not False):
        raise ValueError(f"must be true, false or a whole number from 1; found {value!r}.")
    return value


Number = Annotated[float, Strict(), Field(allow_inf_nan=False), BeforeValidator(_from_numpy)]
Count = Annotated[int, Strict(), BeforeValidator(_as_integer)]
Names = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
Switch = Annotated[bool, Strict(), BeforeValidator(_from_numpy)]
SwitchOrCount = Annotated[bool | int, BeforeValidator(_as_switch_or_count)]


class Section(BaseModel):
    """A table of settings."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    omitted_at_default: ClassVar[tuple[str, ...]] = ()
    """Keys that a result leaves out at their defaults, so that an older result is still the same scan."""

    def as_table(self) -> dict[str, Any]:
        """The table as a result keeps it."""
        fields = type(self).model_fields
        unused = {name for name in self.omitted_at_default if getattr(self, name) == fields[name].default}
        return self.model_dump(mode="json", exclude=unused)

    @classmethod
    def types(cls) -> dict[str, Any]:
        """The type of each key, by the name that users write."""
        return {field.alias or name: field.annotation for name, field in cls.model_fields.items()}

    @classmethod
    def read(cls, values: Any, where: str) -> Self:
        """Validate a table. `where` names it in messages, as in "[orbit]"."""
        if not isinstance(values, Mapping):
            raise InputError(f"{where} must be a table with keys from: {listing(cls.types())}.")
        for key in values:
            if key not in cls.types():
                raise InputError(
                    f"{where} has no setting '{key}'.{did_you_mean(str(key), cls.types())}\n"
                    f"Its settings are {listing(cls.types())}."
                )
        try:
            return cls.model_validate(dict(values))
        except ValidationError as error:
            raise InputError(_explain(error.errors()[0], where)) from None


def _explain(problem: Mapping[str, Any], where: str) -> str:
    """Reword one of pydantic's errors in the terms of a scan file."""
    key = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "missing":
        return f"{where} needs '{key}'."
    if problem["type"] == "value_error":
        return f"{where} {key}".rstrip() + f": {problem['ctx']['error']}"
    if problem["type"] == "too_long":
        return f"{where} {key} has too many entries; the limit is {problem['ctx']['max_length']:,}."
    requirement = problem["msg"].replace("Input should", "must", 1)
    return f"{where} {key} {requirement}; found {problem['input']!r}."
