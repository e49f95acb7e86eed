"""`scanner models`, `scanner new` and `scanner examples`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from scanner.cli.output import show, show_rows
from scanner.errors import InputError, command_line
from scanner.storage.files import write_whole

_EXAMPLE_FOLDERS = (Path(__file__).parents[1] / "examples", Path(__file__).parents[2] / "scans")
"""The wheel holds the example scan files inside the package. A checkout has them beside it."""


def models(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME | SCAN.toml]", help="A built-in model, or a scan file.")
    ] = None,
) -> None:
    """List the built-in models with their equations, or print a scan file's as they were understood."""
    from scanner.models.catalog import BUILT_IN, find_model
    from scanner.models.printing import details, summary

    if name is None:
        show_rows("\n\n".join(summary(model) for model in BUILT_IN.values()))
        show_rows("\n'scanner models NAME' gives the parameters; 'scanner new NAME' prints a scan file.")
    elif name not in BUILT_IN and (Path(name).exists() or re.search(r"[./\\]", name)):
        from scanner.description.printing import in_words
        from scanner.scanfile import read_scan

        show_rows(in_words(read_scan(name)))
    else:
        show_rows(details(find_model(name)))


def new(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A built-in model. Leave out to type equations.")
    ] = None,
) -> None:
    """Print a scan file to start from: scanner new > my_map.toml, or scanner new henon > henon.toml"""
    from scanner.models.catalog import find_model
    from scanner.scanfile.template import TYPED, template

    show(TYPED if name is None else template(find_model(name)))


def examples(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Where to put them. It is made if need be.")
    ],
) -> None:
    """Copy the example scan files into a folder, with the files of links that they read."""
    copied, kept = _copy_examples(folder)
    show(f"Copied {len(copied)} file{'s' * (len(copied) != 1)} to {folder}.")
    if kept:
        show("These were there already and differ, so they were left as they are:")
        show("\n".join(f"  {path}" for path in kept))
    show(f"Try: scanner run {command_line(folder / 'classics' / 'logistic.toml')} --plot logistic.png")


def _copy_examples(folder: Path) -> tuple[list[Path], list[Path]]:
    """Return the files that were copied into `folder`, and the edited ones that were left as they are."""
    source = next((place for place in _EXAMPLE_FOLDERS if place.is_dir()), None)
    if source is None:
        raise InputError("This installation has no example scan files. Install the package again.")
    copied, kept = [], []
    for file in sorted([*source.rglob("*.toml"), *source.rglob("*.csv")]):
        target, content = folder / file.relative_to(source), file.read_bytes()
        try:
            if not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                write_whole(target, content)
                copied.append(target)
            elif target.read_bytes() != content:
                kept.append(target)
        except OSError as error:
            raise InputError(f"Cannot write {target}: {error.strerror}.") from None
    return copied, kept
