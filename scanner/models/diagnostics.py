"""Diagnostics for Python models: what went wrong in one, and what to write instead."""

import os
import re
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import jax

import scanner_kernels
from scanner.errors import InputError

_LIBRARY_FOLDERS = tuple(
    {sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib")}
    | {str(Path(jax.__file__).parent), f"{Path(__file__).parent.parent}{os.sep}", "<frozen"}
    | {f"{Path(scanner_kernels.__file__).parent}{os.sep}"}  # In a checkout it lies apart.
)
_IMPORT = "with 'import jax.numpy as jnp'"


def is_users_file(filename: str) -> bool:
    """Whether a source file lies outside Python, its installed packages and this one."""
    return not filename.startswith(_LIBRARY_FOLDERS)


@contextmanager
def explain_errors(what: str) -> Iterator[None]:
    """Turn an exception in a user's code into bad input that names the line. `what` names the code."""
    try:
        yield
    except InputError:
        raise
    except SyntaxError as error:
        raise InputError(
            f"{what} is not valid Python: {error.msg}."
            + _quotation(error.filename or "", error.lineno, error.text)
        ) from None
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if is_users_file(f.filename)]
        line = (frames[-1].line or "") if frames else ""
        place = _quotation(frames[-1].filename, frames[-1].lineno, line) if frames else ""
        raise InputError(f"{what} {_cause(error, line)}{place}") from error


def _quotation(filename: str, number: int | None, line: str | None) -> str:
    return f"\n    {Path(filename).name}, line {number}: {(line or '').strip()}".rstrip(": ")


def _cause(error: BaseException, line: str) -> str:
    """Say what the user's `line` does that JAX cannot trace, or else give the error as it is."""
    # NumPy reports a failed conversion of an array's element as an error of its own.
    if isinstance(error.__cause__, jax.errors.JAXTypeError) and not isinstance(
        error, jax.errors.JAXTypeError
    ):
        return f"puts its state in a NumPy array. Return a tuple, or use jnp.array, {_IMPORT}."
    if isinstance(error, jax.errors.TracerBoolConversionError):
        if re.search(r"(?<![\w.])(min|max)\(", line):
            return f"calls Python's min or max on its state. Write jnp.minimum or jnp.maximum, {_IMPORT}."
        return (
            "branches on its state or a parameter, with if, while, and or or. "
            f"Write jnp.where(condition, a, b), joining conditions by & and |, {_IMPORT}."
        )
    if isinstance(error, jax.errors.TracerArrayConversionError):
        return f"calls numpy on its state or a parameter. Write {_in_jax(line, 'np|numpy')}, {_IMPORT}."
    if isinstance(error, jax.errors.TracerIntegerConversionError) or "scalar index" in str(error):
        return "counts or indexes with a variable or parameter, which are real numbers. Use a constant there."
    if isinstance(error, jax.errors.ConcretizationTypeError):
        return (
            f"calls math, float or int on its state or a parameter. Write {_in_jax(line, 'math')}, {_IMPORT}."
        )
    if re.search(r"\bmath\.", line) and "Tracer" in str(error):
        return f"calls math on its state or a parameter. Write {_in_jax(line, 'math')}, {_IMPORT}."
    if isinstance(error, IndexError | TypeError) and re.search(r"\b0-d|Too many indices", str(error)):
        return (
            "takes a single number for a vector. Give each variable and parameter its own argument, "
            "as in def f(x, y, *, a=1.4)."
        )
    if isinstance(error, SystemExit):
        return "exits. Put the script's own work under if __name__ == '__main__'."
    if isinstance(error, TypeError) and "^" in line and "xor" in str(error):
        return "uses ^, which is not a power in Python. Write **."
    return f"fails with {type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"


def _in_jax(line: str, modules: str) -> str:
    """Name the jax.numpy function that replaces the one called on `line`."""
    for found in re.finditer(rf"\b(?:{modules})\.(\w+)(?=\()", line):
        if hasattr(jax.numpy, found[1]):
            return f"jnp.{found[1]} for {found[0]}"
    return "jax.numpy's functions, such as jnp.exp and jnp.floor"
