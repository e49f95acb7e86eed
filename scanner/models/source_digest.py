"""Source digests, which tell maps apart by how they are written. No release of JAX can change that.

A digest covers a function's source, that of the user's functions that it calls, and the values that they
read. It cannot see a file or the environment, so it decides only where fingerprints cannot.

The names of this package's closures, and of the functions that they enclose, enter it too: to rename `_euler`
or an inner `function` is to disown stored results.
"""

import dis
import enum
import functools
import hashlib
import inspect
import numbers
import types
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from scanner.models.decorator import source_text
from scanner.models.definition import Model
from scanner.models.diagnostics import is_users_file


class _UnreadableError(Exception):
    """Something that the function uses cannot be put into words."""


def source_digest_of(function: Callable[..., Any]) -> str | None:
    """A digest of the function as it is written, or None if Python has not kept all of it."""
    try:
        return _digest(_Serialiser().serialise(function))
    except Exception:
        # A user's objects can fail in any way when they are looked at, and the scan does not depend on this.
        return None


def _digest(plain: Any) -> str:
    return hashlib.sha256(ascii(plain).encode()).hexdigest()


class _Serialiser:
    def __init__(self) -> None:
        self._open: list[int] = []
        self._functions: dict[types.FunctionType, str] = {}

    def serialise(self, value: Any) -> Any:
        """The value in plain lists and text."""
        if id(value) in self._open:
            return ["itself", self._open.index(id(value))]
        self._open.append(id(value))
        plain = self._serialise(value)
        self._open.pop()
        return plain

    def _serialise(self, value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic | jax.Array):
            return self._array(value)
        if isinstance(value, enum.Enum):
            return [value.name, self.serialise(value.value)]
        if value is None or isinstance(value, numbers.Number | str | bytes | range | slice | np.dtype):
            return repr(value)
        if isinstance(value, Mapping):
            return [[self.serialise(key), self.serialise(each)] for key, each in value.items()]
        if isinstance(value, tuple | list):
            return [self.serialise(each) for each in value]
        if isinstance(value, set | frozenset):
            return sorted(ascii(self.serialise(each)) for each in value)
        if isinstance(value, Model):
            return self.serialise([value.source if value.recipe else value.function, value.parameters])
        if isinstance(value, functools.partial):
            return self.serialise([value.func, value.args, value.keywords])
        if isinstance(value, types.MethodType):
            return self.serialise([value.__func__, value.__self__])
        if isinstance(value, types.SimpleNamespace):
            return self.serialise(vars(value))
        if isinstance(value, types.ModuleType):
            return value.__name__
        if isinstance(value, types.FunctionType) and is_users_file(value.__code__.co_filename):
            if value not in self._functions:
                self._functions[value] = _digest(self._users_function(value))
            return self._functions[value]
        if isinstance(value, type):
            return self.serialise([value.__name__, *(_members(value) if _is_users_class(value) else ())])
        if _is_users_class(type(value)) and hasattr(value, "__dict__"):
            return self.serialise([type(value), vars(value)])
        return self._library_function(value)

    def _array(self, value: Any) -> Any:
        array = np.asarray(value)
        if array.dtype.kind == "O":
            return self.serialise(array.tolist())
        content = array.astype(array.dtype.newbyteorder("<")).tobytes()
        return [array.dtype.name, list(array.shape), hashlib.sha256(content).hexdigest()]

    def _users_function(self, function: types.FunctionType) -> Any:
        if (source := source_text(function.__code__)) is None:
            raise _UnreadableError
        steps = list(_instructions(function.__code__))
        names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        attributes = {step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")}
        used = {name: function.__globals__[name] for name in names & function.__globals__.keys()}
        used |= _enclosed(function)
        for name, module in list(used.items()):
            if isinstance(module, types.ModuleType) and _is_users_module(module):
                used |= {f"{name}.{key}": vars(module)[key] for key in attributes & vars(module).keys()}
        if any(
            step.opname == "IMPORT_NAME" and step.argval.partition(".")[0] not in _KNOWN for step in steps
        ):
            raise _UnreadableError
        read = [[name, used[name]] for name in sorted(used)]
        return self.serialise([source, read, function.__defaults__, function.__kwdefaults__])

    def _library_function(self, value: Any) -> Any:
        if not callable(value) or not isinstance(name := getattr(value, "__name__", None), str):
            raise _UnreadableError
        # Such as `jax.jit` and `jax.custom_jvp` make of a user's function.
        inner = inspect.unwrap(value)
        if isinstance(inner, types.FunctionType) and is_users_file(inner.__code__.co_filename):
            return self.serialise([value.__wrapped__, getattr(value, "jvp", None)])
        # Such as `discretize` makes.
        if isinstance(value, types.FunctionType) and value.__module__.startswith("scanner."):
            return [name, sorted(ascii(self.serialise(each)) for each in _enclosed(value).values())]
        return name


_KNOWN = ("jax", "numpy", "math", "scanner")
"""Of any other module that a function imports for itself, the text is out of reach."""


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _instructions(inner)


def _enclosed(function: types.FunctionType) -> dict[str, Any]:
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return {name: cell.cell_contents for name, cell in cells}


def _members(kind: type) -> list[Any]:
    """The methods and constants that the user gave a class and its bases."""
    return [
        [name, getattr(member, "__func__", None) or getattr(member, "fget", member)]
        for base in kind.__mro__
        if _is_users_class(base)
        for name, member in sorted(vars(base).items())
        if name == "__call__" or not name.startswith("__")
    ]


def _is_users_class(kind: type) -> bool:
    module = inspect.getmodule(kind)
    # A model's file is forgotten once it has run, and a notebook has none.
    return module is None or module.__name__ == "__main__" or _is_users_module(module)


def _is_users_module(module: types.ModuleType) -> bool:
    filename = vars(module).get("__file__")
    return bool(filename) and is_users_file(str(filename))
