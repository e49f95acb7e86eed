"""`scanner run`: scan files to result files."""

import atexit
import logging
import os
import sys
import warnings
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scanner.cli.assignments import AtOption, option, read_at
from scanner.cli.jobs import Job, is_single, plan
from scanner.cli.output import show_rows
from scanner.description.spans import At
from scanner.errors import InputError, ScannerError, command_line
from scanner.execution.signals import interruptible
from scanner.execution.threads import any_left_running
from scanner.hidden_dask import reveal_dask
from scanner.jax_release import untested_jax
from scanner.output.figure_process import FigureProcess
from scanner.output.plot.saving import check_figure_path, save_figure
from scanner.status import stage
from scanner.storage.files import PARTIAL, beside
from scanner.storage.shares import counted, regime_lines

if TYPE_CHECKING:
    from scanner.execution.run import RunStatistics

TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".xls", ".xlsx", ".json", ".mat")


def run(
    arguments: Annotated[
        list[str], typer.Argument(metavar="SCAN.toml...", help="Scan files, or folders of them.")
    ],
    output: Annotated[
        str | None,
        option(
            "OUT.h5",
            "The result file; for several scans, a folder. By default SCAN.h5, or under results/.",
            "--output",
            "-o",
        ),
    ] = None,
    plot: Annotated[
        str | None,
        option("FIG", "Also draw: to this file, or, given a format such as png or pdf, beside each result."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace whatever is at the output.")] = False,
    device: Annotated[str, option("NAME", "auto, cpu, gpu, or a list such as gpu:0,gpu:2.")] = "auto",
    threads: Annotated[int | None, option("N", "By default, one for each usable core.")] = None,
    scheduler: Annotated[
        str | None, option("ADDRESS", "Compute on the workers of this Dask scheduler.")
    ] = None,
    at: AtOption = None,
) -> None:
    """Run scans and write their results.

    The same command goes on from an interrupted run, and computes nothing for a finished one.

    In a folder, every *.toml at any depth is run, except those that hold derivatives for `scanner check`
    and have neither [axes] nor [orbit]. A file that fails does not stop the others.
    To draw a whole folder: scanner run scans --plot png
    """
    # The parser takes the second of `--at a=1 b=2` for a file.
    more = [each for each in arguments if at and _is_assignment(each)]
    scans = [Path(each) for each in arguments if each not in more]
    if not scans:
        raise InputError("Name a scan file to run, as in: scanner run SCAN.toml --at a=0.3")
    overrides = read_at(at, more)
    jobs, passed_over = plan(scans, output, plot)
    if scheduler is not None:
        reveal_dask()
        # When a scheduler goes away, Dask logs tracebacks of what the run's own message says in a line.
        logging.getLogger("distributed.client").disabled = True
    failures: dict[Path, int] = {}
    job = jobs[0]
    with closing(FigureProcess(wanted=plot is not None)) as figures, interruptible() as interruption:
        where = {"device": device, "threads": threads, "client": scheduler, "interrupted": interruption.stop}
        try:
            if is_single(scans):
                _run_one(job, overrides, force, where, figures)
                return
            _check_shared_options(where)
            for file in passed_over:
                show_rows(f"Passing over {file}: it only holds derivatives, for scanner check.")
            for number, job in enumerate(jobs, 1):
                show_rows(f"[{number}/{len(jobs)}] {job.source}")
                if status := _status_of(job, overrides, force, where, figures):
                    failures[job.source] = status
        except BaseException as error:
            # Not only KeyboardInterrupt: one that lands in an import can come out as another error.
            if not (isinstance(error, KeyboardInterrupt) or interruption.stop.is_set()):
                raise
            _stop(job, interruption.exit_status)
    show_rows(f"{len(jobs) - len(failures)} of {counted(len(jobs), 'scan')} done.")
    if failures:
        print(f"Failed: {', '.join(map(str, failures))}", file=sys.stderr)
        raise typer.Exit(max(failures.values()))


def _is_assignment(argument: str) -> bool:
    return "=" in argument and not argument.endswith(".toml") and not os.path.exists(argument)  # noqa: PTH110


def _check_shared_options(where: dict[str, Any]) -> None:
    """Refuse once what would fail for every file."""
    from scanner.execution.devices import find_devices, slots

    if where["client"] is None:
        slots(find_devices(where["device"]), where["threads"])


def _status_of(job: Job, overrides: At, force: bool, where: dict[str, Any], figures: FigureProcess) -> int:
    """Run one scan of several, and return its exit status. A failure of it alone stops no other."""
    from scanner.execution.executor import ExecutorLostError

    try:
        _run_one(job, overrides, force, where, figures)
    except Exception as error:
        if where["interrupted"].is_set() or isinstance(error, ExecutorLostError):
            raise
        text = str(error)
        if not isinstance(error, ScannerError):
            text = f"{type(error).__name__}: {text}\n{untested_jax() or ''}".rstrip()
        print(
            text if text.startswith(str(job.source)) else f"{job.source}: {text}", file=sys.stderr, flush=True
        )
        return 2 if isinstance(error, InputError) else 1
    return 0


def _run_one(job: Job, overrides: At, force: bool, where: dict[str, Any], figures: FigureProcess) -> None:
    """Compute what a job's result lacks, print its summary, and draw its figure."""
    from scanner.engine.cache import enable_disk_cache
    from scanner.execution.run import Run
    from scanner.scanfile.reader import read_scan
    from scanner.storage.first_release import with_stored_settings
    from scanner.storage.summary import summarise

    enable_disk_cache()
    with stage(f"Reading {job.source}"):
        scan = with_stored_settings(read_scan(job.source, overrides, job.output), job.output, force)
        execution = Run(scan, progress=True, **where)
    # A figure beside the result may be in a folder that the run has yet to make.
    if job.figure and (job.figure.parent != job.output.parent or job.figure.parent.exists()):
        check_figure_path(job.figure)
    statistics = execution.complete(job.output, force)
    show_rows(
        _summary_line(job, statistics)
        if statistics
        else f"{job.output} already holds this scan; nothing to compute."
    )
    show_rows(*regime_lines(summarise(job.output)))
    if job.output.suffix.lower() in TABLE_ENDINGS:
        table = job.output.with_name(f"{job.output.stem}-cells.csv")
        export = command_line("scanner", "export", job.output, "-o", table)
        warnings.warn(f"{job.output} is an HDF5 file, whatever its name. For a table: {export}", stacklevel=1)
    if job.figure:
        figures.submit(save_figure, job.output, scan.model, job.figure)()
        show_rows(f"Drew {job.figure}")


def _summary_line(job: Job, statistics: "RunStatistics") -> str:
    seconds = max(statistics.seconds, 1e-6)
    speed = f"{_rate(statistics.cells / seconds)} cells/s, {_rate(statistics.steps / seconds)} steps/s"
    work = f"{counted(statistics.cells, 'cell')} in {seconds:.2f} s"
    return f"Wrote {job.output}: {work} on {statistics.executor} ({speed})."


def _rate(value: float) -> str:
    if value >= 1e6:
        return f"{value / 1e6:,.1f} million"
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def _stop(job: Job, status: int) -> None:
    """Say how to go on after an interruption, and exit."""
    partial = beside(job.output, PARTIAL)
    kept = f"Finished tiles are kept in {partial}.\n" if partial.exists() else ""
    print(f"Stopped. {kept}Repeat the same command to go on.", file=sys.stderr, flush=True)
    atexit.register(_exit_without_joining, status)
    raise typer.Exit(status)


def _exit_without_joining(status: int) -> None:
    """Exit at once if a thread is still inside the compiler, where Python's own shutdown could crash it."""
    if any_left_running():
        os._exit(status)
