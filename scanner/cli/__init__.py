"""The `scanner` command: a thin layer over the Python interface.

Each command imports what it needs inside its function, so that `--help` does not wait for JAX.
"""

import atexit
import gc
import os
import sys
import threading
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import Annotated

import typer

import scanner
from scanner import cuda
from scanner.cli import analyze, check, devices, explore, export, info, models, orbit, plot, report, run
from scanner.cli.output import plain_output
from scanner.errors import InputError, ScannerError
from scanner.hidden_dask import hide_dask
from scanner.jax_release import untested_jax
from scanner.status import showing_stages, stage

COLLECT_AFTER = 50_000
"""New objects between collections of garbage."""
UNCOLLECTED_SECONDS = 4.0
"""Before the first. Nearly all that imports and compiling make is kept, so a search is wasted."""
QUIET_SECONDS = 0.3
"""A command that ends sooner shows no spinner."""

app = typer.Typer(
    help="Periods, Lyapunov exponents and bifurcations of discrete-time maps.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    run.run,
    plot.plot,
    info.info,
    export.export,
    orbit.orbit,
    explore.explore,
    check.check,
    analyze.analyze,
    report.report,
    models.models,
    models.new,
    models.examples,
    devices.devices,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"map-scanner {scanner.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Holds the options that belong to no command."""
    # Shown whenever the command names no stage of its own, as while it loads its libraries.
    context.with_resource(stage(f"scanner {context.invoked_subcommand}: working", QUIET_SECONDS))


def _set_up_process() -> None:
    """Make the global settings that suit a command. They are left alone if it is called with arguments."""
    gc.set_threshold(COLLECT_AFTER)
    gc.disable()
    later = threading.Timer(UNCOLLECTED_SECONDS, gc.enable)
    later.daemon = True
    later.start()
    atexit.register(gc.freeze)
    cuda.defer_gpu_init()
    hide_dask()
    # Each core has a thread of ours. Those of NumPy's and SciPy's BLAS would only spin as they start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def entry_point() -> None:
    """Be the whole process. After success, skip taking JAX's modules apart, which is a twentieth of a run."""
    succeeded = False

    @atexit.register  # first, so that it runs after those of the libraries
    def exit_at_once() -> None:
        if succeeded:
            with suppress(OSError, ValueError):  # Python's own exit reports a stream that fails.
                for stream in filter(None, [sys.stdout, sys.stderr]):
                    stream.flush()
                os._exit(0)

    try:
        main()
    except SystemExit as end:
        succeeded = not end.code
        raise


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command. Exit with 0 when done, 1 when a check or a run failed, and 2 for bad input."""
    if arguments is None:
        _set_up_process()
    with plain_output(), showing_stages() if arguments is None else nullcontext():
        try:
            app(arguments, prog_name="scanner")
        except ScannerError as error:
            print(error, file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
        except Exception as error:
            if not (advice := untested_jax()):
                raise
            print(f"{type(error).__name__}: {error}\n{advice}", file=sys.stderr)
            sys.exit(1)
