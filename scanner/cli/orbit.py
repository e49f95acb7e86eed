"""`scanner orbit`: one orbit's verdict, phase portrait and time series."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scanner.cli.assignments import MoreValues, option, read_assignments
from scanner.cli.output import show_rows
from scanner.description.space_in_words import space_in_words
from scanner.indicators import quantities_in
from scanner.limits import MAX_LIMIT_CYCLE
from scanner.output.plot.saving import check_figure_path, save_figure
from scanner.status import stage
from scanner.storage.doubts import explain_doubt
from scanner.storage.shares import UNDERFLOW

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

    from scanner.description.scan import Scan

LISTED_POINTS = 8
"""Of a cycle."""


def orbit(
    scan_file: Annotated[Path, typer.Argument(metavar="SCAN.toml", help="The scan file.")],
    more: MoreValues = None,
    at: Annotated[
        list[str] | None, option("NAME=VALUE...", "Set parameters or starts, as in --at a=1.2 b=0.3.")
    ] = None,
    output: Annotated[
        Path | None, option("FIG", "Draw into a file, such as a .png or .pdf.", "--output", "-o", "--plot")
    ] = None,
) -> None:
    """Follow one orbit with a scan file's settings. Print its verdict, and draw it if asked."""
    values = read_assignments(at, more)
    if output:
        check_figure_path(output)

    from scanner.api import result_of
    from scanner.engine.cache import enable_disk_cache
    from scanner.output.rescans import single_orbit
    from scanner.scanfile.reader import read_scan

    enable_disk_cache()
    with stage(f"Reading {scan_file}"):
        described = read_scan(scan_file, values)
        samples = MAX_LIMIT_CYCLE if described.model.fractional else LISTED_POINTS
        scan = single_orbit(described, {}, samples)
    with stage("Following the orbit"):
        result = result_of(scan, device="cpu")
    show_rows(*_report(scan, result))
    if (described.replicates or 0) > 1:
        with stage("Following its replicates"):
            result = result_of(replace(scan, replicates=described.replicates), device="cpu")
        show_rows(*_replicates_report(scan, result))
    if output:
        save_figure(result, output)
        print(f"Drew {output}")


def _report(scan: "Scan", result: "xr.Dataset") -> Iterator[str]:
    """Yield the lines that give the orbit's verdict, its indicators and its final states."""
    import numpy as np

    from scanner_kernels.regimes import Doubt, Regime

    regime, period = Regime(int(result["regime"])), int(result["period"])
    yield f"{scan.model.name} at {_assigned(scan.parameters)}" if scan.parameters else scan.model.name
    rows = [("space", space_in_words(scan.space.as_table()))] if scan.space else []
    rows += [("start", _state_text(scan, scan.inputs(np.zeros(1, int))[1])), ("regime", regime.label)]
    if regime is Regime.UNDECIDED:
        doubt = Doubt(int(result.get("doubt", Doubt.NONE)))
        rows += zip(("because", "what helps"), explain_doubt(doubt, scan.as_tables()), strict=True)
    if period:
        rows.append(("period", f"{period} (a fixed point)" if period == 1 else str(period)))
    if not np.isnan(mle := float(result["mle"])):
        error = float(result["mle_error"])
        rows.append(("mle", f"{mle:z.6g} +/- {error:.2g}" if error > 0 else f"{mle:z.6g}"))
    for name, quantity in quantities_in(scan.as_tables()).items():
        if quantity.is_listed and name in result.data_vars and not result[name].isnull().all():
            rows.append((name, _listed(np.atleast_1d(result[name].values))))
        elif quantity.missing:
            rows.append((name, quantity.missing))
    if lost := result["variable"].values[result["lost"].values == 1].tolist():
        rows.append(("lost", ", ".join(lost)))
    if result.get("underflow", 0):
        rows.append(("underflow", UNDERFLOW))

    finite = result["trajectory"].dropna("step")
    if regime in (Regime.DIVERGED, Regime.INFEASIBLE):
        # The cell's final state may be undefined. The last one that was not says how the orbit left.
        for step, state in zip(finite["step"].values[-1:], finite.values[-1:], strict=True):
            rows.append(("last state", f"{_state_text(scan, state)} at step {step}"))
    else:
        states = result["samples"].values[:period] if period else result["final_state"].values[None]
        rows += _state_rows("cycle" if period > 1 else "final state", scan, states, period)
        if period and scan.model.fractional:
            rows += _limit_rows(scan, states, period)
    yield from (f"  {label:<12} {text}" for label, text in rows)


def _state_rows(label: str, scan: "Scan", states: "np.ndarray", period: int) -> Iterator[tuple[str, str]]:
    """Yield the first states of a cycle, under one label."""
    for k, state in enumerate(states[:LISTED_POINTS]):
        yield "" if k else label, _state_text(scan, state)
    if period > LISTED_POINTS:
        yield "", f"and {period - LISTED_POINTS} more"


def _limit_rows(scan: "Scan", lap: "np.ndarray", period: int) -> Iterator[tuple[str, str]]:
    """Yield the cycle that a fractional map's orbit is creeping towards, and any doubt about it."""
    from scanner.analysis.fractional.orbit_limit import orbit_limit

    if period * len(scan.start) > MAX_LIMIT_CYCLE:
        yield "limit", f"not solved for, as it has more than {MAX_LIMIT_CYCLE} numbers"
    elif not (limit := orbit_limit(scan, lap)):
        yield "limit", "no cycle was found near the orbit, which may yet move on"
    else:
        steps = len(limit.states)
        yield from _state_rows("limit cycle" if steps > 1 else "limit", scan, limit.states, steps)
        if steps < period:
            yield "", f"This has period {steps}: the orbit is beside a bifurcation, and has not settled."
        if limit.type in ("saddle", "source"):
            yield "", f"This is unstable (a {limit.type}), so a longer orbit may leave it."


def _replicates_report(scan: "Scan", result: "xr.Dataset") -> Iterator[str]:
    """Yield the lines that give the shares of the regimes, and the mean and the spread of each number."""
    from scanner.output.plot.parts.replicates import mean_in_words, shares_in_words

    yield f"That is replicate 0. Of all {shares_in_words(result)}"
    for name in ("mle", *(name for name, each in quantities_in(scan.as_tables()).items() if not each.dims)):
        if name in result.data_vars and (words := mean_in_words(result, name)):
            yield f"  {name:<12} {words}"


def _state_text(scan: "Scan", state: "np.ndarray") -> str:
    """Give each variable's value or, where the sites differ in the digits shown, its range."""
    sites, parts = state.reshape(-1, len(scan.start)), []
    for name, low, high in zip(scan.start, sites.min(axis=0), sites.max(axis=0), strict=True):
        is_uniform = f"{low:z.10g}" == f"{high:z.10g}"
        parts.append(_assigned({name: low}) if is_uniform else f"{name} from {low:z.10g} to {high:z.10g}")
    return ", ".join(parts) + " at every site" * bool(scan.space and all(" = " in part for part in parts))


def _assigned(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:z.10g}" for name, value in values.items())


def _listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:z.{10 if float(value).is_integer() else 6}g}" for value in values)
