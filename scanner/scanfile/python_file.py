"""Functions named as "file.py:function" in a scan file. Loading one runs the file."""

import importlib
import importlib.util
import linecache
import sys
import threading
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from scanner.errors import InputError, did_you_mean, listing
from scanner.hidden_dask import reveal_dask
from scanner.models.definition import Model
from scanner.models.diagnostics import explain_errors
from scanner.scanfile.text import nearest_file

_MODULE_NAME = "_scanner_model_file"
# The import system's settings are global.
_LOCK = threading.RLock()


def names_python_file(reference: str) -> bool:
    return ":" in reference or reference.casefold().endswith(".py")


def load_function(reference: str, folder: Path) -> Callable[..., Any]:
    """Run the file, which is relative to `folder`, as it is on disk now, and return the function."""
    filename, _, name = (part.strip() for part in reference.rpartition(":"))
    if not filename.casefold().endswith(".py") or not name.isidentifier():
        raise InputError(f'name a Python function as "file.py:function"; found "{reference}".')
    path = folder / Path(filename.replace("\\", "/")).expanduser()
    try:
        code = path.read_bytes()
    except FileNotFoundError:
        nearest = nearest_file(path, ".py")
        raise InputError(f"there is no file {path} (the path starts at the scan file).{nearest}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None

    defined = _run(code, path.absolute())
    if callable(defined.get(name)):
        return defined[name]
    functions = [
        key
        for key, value in defined.items()
        if isinstance(value, Model) or (callable(value) and getattr(value, "__module__", "") == _MODULE_NAME)
    ]
    raise InputError(
        f"{path} has no function '{name}'.{did_you_mean(name, functions)}\nIt defines {listing(functions)}."
    )


def _run(code: bytes, path: Path) -> dict[str, Any]:
    """Run a file and return its globals. It is compiled every time: cached bytecode misses a quick edit."""
    reveal_dask()
    module = types.ModuleType(_MODULE_NAME)
    module.__file__ = str(path)
    with _LOCK, _temporary_imports(module, path.parent), explain_errors(path.name):
        compiled = compile(code, str(path), "exec", dont_inherit=True)
        lines = importlib.util.decode_source(code).splitlines(keepends=True)
        linecache.cache[str(path)] = (len(code), None, lines, str(path))
        exec(compiled, vars(module))
    return vars(module)


@contextmanager
def _temporary_imports(module: types.ModuleType, folder: Path) -> Iterator[None]:
    """Let the file import its neighbours, then forget them and it.

    They are then read afresh next time, and are pickled whole and not as a name to import.
    """
    before, wrote_no_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        added = set(sys.modules) - before
        neighbours = {name for name in added if "." not in name and _lies_in(sys.modules[name], folder)}
        for name in added:
            if name == module.__name__ or name.partition(".")[0] in neighbours:
                del sys.modules[name]
        sys.dont_write_bytecode = wrote_no_bytecode
        sys.path.remove(str(folder))


def _lies_in(module: types.ModuleType, folder: Path) -> bool:
    places = getattr(module, "__path__", None) or [getattr(module, "__file__", None) or ""]
    return any(Path(place).parent == folder for place in places)
