"""The functions that compute a result: `scan`, `run` and `orbit`."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from scanner.description.scan import Scan
from scanner.description.settings import OrbitSettings
from scanner.description.spans import with_spans
from scanner.description.validation import describe
from scanner.errors import InputError
from scanner.execution.devices import DeviceLike
from scanner.execution.run import Run
from scanner.jax_release import noting_untested_jax
from scanner.models.catalog import ModelLike, attach_model
from scanner.models.definition import StartLike
from scanner.storage.files import PathLike, as_path
from scanner.storage.first_release import with_stored_settings

if TYPE_CHECKING:
    import xarray as xr

_DEFAULT = OrbitSettings.model_construct()


def scan(
    model: ModelLike,
    axes: Mapping[str, Any] | None = None,
    *,
    parameters: Mapping[str, float | str] | None = None,
    start: StartLike | None = None,
    space: Mapping[str, Any] | None = None,
    transient: int = _DEFAULT.transient,
    steps: int = _DEFAULT.steps,
    max_period: int = _DEFAULT.max_period,
    patience: int = _DEFAULT.patience,
    seed: int = 0,
    replicates: int | None = None,
    samples: int | None = None,
    spectrum: bool | int = False,
    rotation: bool = False,
    measures: Mapping[str, str | Callable[..., Any]] | None = None,
    precision: str = _DEFAULT.precision,
    bifurcations: bool = False,
    analysis: Mapping[str, Any] | None = None,
    attractors: Mapping[str, Any] | None = None,
    sweep: str | Mapping[str, Any] | None = None,
    output: PathLike | None = None,
    force: bool = False,
    device: DeviceLike = "auto",
    threads: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> "xr.Dataset":
    """Follow an orbit in every cell of a grid, and return each one's regime, period and exponent.

    Args:
        model: A model, a built-in's name, or a plain function.
        axes: For each parameter or variable to scan, a tuple (from, to, points), a list or array of
            values, or a table as in a scan file.
        parameters: Values in place of the model's defaults. A formula, such as "2*r", ties one to the others.
        start: The initial state, in order or by name. A formula is worked out for each cell.
        space: A scan file's [space] table, such as {"sites": 100}. The map then runs at every site.
        transient: Steps thrown away.
        steps: Steps measured after them.
        max_period: The longest cycle looked for.
        patience: An undecided cell goes on, for up to this many times the budget and `max_period`.
        seed: Of the model's noise.
        replicates: Run each cell under this many sequences of noise, along the dimension `replicate`.
        samples: Attractor points kept for each cell. By default a few hundred on one axis, and else none.
        spectrum: Also compute every exponent, or so many of the largest, and the Kaplan-Yorke dimension.
        rotation: Also compute the rotation number.
        measures: Further datasets by name: formulas such as "mean(h*x)", or JAX functions that take the
            measured series of each variable and return one number.
        precision: "float64" or "float32".
        bifurcations: Also find the bifurcation points and curves.
        analysis: The other keys of a scan file's [analysis] table.
        attractors: A scan file's [attractors] table: further starts for each cell.
        sweep: The axis to follow the attractor up and down, or a scan file's [sweep] table.
        output: The HDF5 file to write. The same call goes on from an interrupted scan, and only loads a
            finished one. With no output, the result stays in memory.
        force: Replace whatever is at `output`.
        device: "auto", "cpu", "gpu", a list such as "gpu:0,gpu:2", or JAX devices.
        threads: By default, one for each usable core, or two for each GPU.
        client: A Dask `Client`, or a scheduler's address, whose workers compute the tiles.
        progress: Show a progress bar.

    >>> scan("logistic", {"r": [2.8, 3.2, 3.5]}).period.values.tolist()
    [1, 2, 4]
    """
    budget = {"transient": transient, "steps": steps, "max_period": max_period, "precision": precision}
    kept = {"spectrum": spectrum, "rotation": rotation} | ({} if samples is None else {"samples": samples})
    described = describe(
        model,
        axes,
        parameters=parameters,
        start=start,
        space=space,
        orbit=budget | kept | {"patience": patience},
        analysis=_analysis_table(bifurcations, analysis),
        attractors=attractors,
        sweep={"axis": sweep} if isinstance(sweep, str) else sweep,
        seed=seed,
        replicates=replicates,
        measures=measures,
    )
    return result_of(
        described, output, force, device=device, threads=threads, client=client, progress=progress
    )


def run(
    path: PathLike,
    output: PathLike | None = None,
    *,
    at: Mapping[str, float | tuple[float, ...]] | None = None,
    force: bool = False,
    device: DeviceLike = "auto",
    threads: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> "xr.Dataset":
    """Run the scan that a scan file describes, and return the result.

    `at` gives a value, or a range (from, to) or (from, to, points), in place of the file's. The other options
    are those of `scan`.
    """
    from scanner.scanfile.reader import read_scan

    earlier = None if output is None else as_path(output, "output")
    described = read_scan(as_path(path, "The scan file"), with_spans(at), earlier)
    return result_of(
        described, output, force, device=device, threads=threads, client=client, progress=progress
    )


def orbit(
    model: ModelLike,
    *,
    parameters: Mapping[str, float | str] | None = None,
    start: StartLike | None = None,
    space: Mapping[str, Any] | None = None,
    transient: int = _DEFAULT.transient,
    steps: int = _DEFAULT.steps,
    max_period: int = _DEFAULT.max_period,
    patience: int = _DEFAULT.patience,
    seed: int = 0,
    replicates: int | None = None,
    spectrum: bool | int = False,
    rotation: bool = False,
    measures: Mapping[str, str | Callable[..., Any]] | None = None,
    precision: str = _DEFAULT.precision,
) -> "xr.Dataset":
    """Follow one orbit. The result has the verdict that a cell of `scan` gets, and the `trajectory`.

    >>> int(orbit("logistic", parameters={"r": 3.2}).period)
    2
    """
    return scan(
        model,
        parameters=parameters,
        start=start,
        space=space,
        transient=transient,
        steps=steps,
        max_period=max_period,
        patience=patience,
        seed=seed,
        replicates=replicates,
        spectrum=spectrum,
        rotation=rotation,
        measures=measures,
        precision=precision,
        # One orbit is one chain of steps, which a GPU cannot share out.
        device="cpu",
    )


@noting_untested_jax()
def result_of(
    described: Scan, output: PathLike | None = None, force: bool = False, **where: Any
) -> "xr.Dataset":
    """Compute a described scan. `where` holds the options of `Run`."""
    if output is None:
        result = Run(described, **where).in_memory()
    else:
        path = as_path(output, "output")
        result = Run(with_stored_settings(described, path, force), **where).in_file(path, force)
    return attach_model(result, described.model)


def _analysis_table(bifurcations: bool, analysis: Mapping[str, Any] | None) -> Mapping[str, Any] | None:
    """The [analysis] table, with the argument `bifurcations` merged into it."""
    if bifurcations is False or not isinstance(analysis, Mapping | None):
        return analysis
    if analysis and analysis.get("bifurcations", bifurcations) != bifurcations:
        raise InputError("bifurcations is given twice, as an argument and in analysis. Keep one.")
    return {**(analysis or {}), "bifurcations": bifurcations}
