"""`scanner plot`: draw a result."""

from pathlib import Path
from typing import Annotated

import typer

from scanner.cli.assignments import AtOption, MoreValues, option, read_at
from scanner.errors import InputError
from scanner.indicators import quantities_in
from scanner.output.plot.options import Options, read_options
from scanner.output.plot.saving import check_figure_path, save_figure

_INDICATOR_KINDS = ", ".join(each.plot.kind for each in quantities_in({}).values() if each.plot)
KINDS_HELP = (
    f"bifurcation, period, lyapunov, regime, {_INDICATOR_KINDS}, multistability, basins, "
    "codim2, stability, manifolds, phase, series, pattern, spacetime, dispersion, or the name of a "
    "measure. Repeat it for several. By default, those that suit the result."
)


LabelOption = Annotated[
    list[str] | None, option("NAME=TEXT", "Words for a name, as in r='growth rate'. Repeat it for several.")
]


def plot(
    result: Annotated[Path, typer.Argument(metavar="OUT.h5", help="A result, finished or not.")],
    more: MoreValues = None,
    output: Annotated[
        Path | None, option("FIG", "A .png, .pdf, .svg, .eps or .tiff. By default OUT.png.", "--output", "-o")
    ] = None,
    kind: Annotated[list[str] | None, option("KIND", KINDS_HELP, "--kind")] = None,
    at: AtOption = None,
    variable: Annotated[
        list[str] | None, option("NAME", "Draw this variable only. Repeat it for several.")
    ] = None,
    width: Annotated[str | None, option("LENGTH", "As in 8.5cm, 85mm or 3.3in. The height follows.")] = None,
    font_size: Annotated[float | None, option("POINTS", "Of all text.")] = None,
    dpi: Annotated[float | None, option("DOTS", "Dots per inch. By default 300.")] = None,
    title: Annotated[str | None, option("TEXT", "In place of the settings. '' means none.")] = None,
    label: LabelOption = None,
    dot_size: Annotated[float | None, option("POINTS", "The diameter of the dots that show orbits.")] = None,
) -> None:
    """Draw a result. Axes that one panel cannot show make a row of panels."""
    words, chosen = read_labels_given(label, None if at else more), read_at(at, more)
    options = Options(width=width, font_size=font_size, dpi=dpi, title=title, label=words, dot_size=dot_size)
    read_options(options)
    target = output and check_figure_path(output)

    import scanner
    from scanner.output.plot.parts.data import require_variable, select

    with scanner.load(result, lazy=True) as dataset:
        target = target or result.with_suffix(".png")
        for name in variable or ():
            require_variable(dataset, name)
        wanted = dataset.sel(variable=list(dict.fromkeys(variable))) if variable else dataset
        save_figure(select(wanted, chosen), target, kind, **options)
    print(f"Drew {target}")


def read_labels_given(given: list[str] | None, stray: list[str] | None) -> dict[str, str]:
    """Read `--label`. A `stray` argument may have been meant for it, and must not be taken for `--at`."""
    if not given:
        return {}
    if stray:
        raise InputError(f"Unexpected argument '{stray[0]}'. Write --label before each NAME=TEXT.")
    for text in (text for text in given if "=" not in text):
        raise InputError(f"--label takes NAME=TEXT, as in r='growth rate'; found '{text}'.")
    return {name.strip(): words for name, _, words in (text.partition("=") for text in given)}
