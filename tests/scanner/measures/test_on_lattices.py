"""Measures over a space, against the same quantities of each orbit's own trajectory."""

import numpy as np
import pytest

import scanner
from ring_maps import host, labels, quadratic, quadratic_jacobian, spread
from scanner.description.validation import describe
from scanner.errors import InputError
from scanner_kernels.measures.permutation_entropy import permutation_entropy
from scanner_kernels.measures.zero_one import zero_one

STEPS = 400
RING = {"start": {"x": spread(6)}, "space": {"sites": 6}, "transient": 1001, "steps": STEPS}
MEASURES = {
    "level": "mean(x)",
    "swing": "std(x)",
    "low": "min(x)",
    "high": "max(x)",
    "apart": "mean(site_std(x))",
    "late": "mean(n*x)",
    "hit": "first(x < -0.45)",
    "never": "first(site_mean(x) > 5)",
    "maxima": "peaks(site_mean(x))",
    "K": "zero_one(site_mean(x))",
    "orders": "permutation_entropy(site_mean(where(i == 2, x, 0)))",
    "own": lambda x: x[-3, 2] * x[:, 4].mean(),
}


@pytest.mark.parametrize(("a", "label"), [(1.3, "periodic"), (1.9, "chaotic")])
def test_each_is_that_of_the_trajectory(a, label):
    result = scanner.orbit(quadratic, parameters={"a": a}, measures=MEASURES, **RING)
    whole = result.trajectory.values[..., 0]
    x, hits = whole[-STEPS:], np.flatnonzero((whole < -0.45).any(axis=1))
    means = x.mean(axis=1)
    tops = (means > np.roll(means, 1)) & (means > np.roll(means, -1))
    expected = {
        **{
            "level": x.mean(),
            "swing": x.std(),
            "low": x.min(),
            "high": x.max(),
            "apart": x.std(axis=1).mean(),
        },
        "late": (result.step.values[-STEPS:, None] * x).mean(),
        "hit": hits[0] if len(hits) else np.nan,
        "never": np.nan,
        "maxima": tops[: result.period.item()].sum() if result.period else np.nan,
        "K": zero_one(means[None])[0],
        "orders": permutation_entropy(x[None, :, 2].copy(), 3)[0],
        "own": x[-3, 2] * x[:, 4].mean(),
    }
    assert labels(result) == [label]
    for name, value in expected.items():
        assert result[name].item() == pytest.approx(value, abs=1e-7, nan_ok=True), name


def test_an_escape_ends_the_search_for_a_first_step_and_an_extinct_orbit_stays_at_the_origin():
    measures = {
        "out": "first(min(x, y) < 0)",
        "far": "first(x < -10)",
        "level": "mean(x)",
        "late": "max(x + n)",
    }
    options = {**RING, "start": {"x": spread(6, 0.5, 0.1), "y": 0.1}, "measures": measures}
    escaped = scanner.orbit(host, parameters={"d": 1.5}, **options)
    assert labels(escaped) == ["infeasible"]
    assert np.isnan([escaped.level, escaped.far]).all()
    assert escaped.out == escaped.trajectory.notnull().all(["i", "variable"]).sum()
    extinct = scanner.orbit(host, parameters={"r": -0.5}, **options)
    assert (labels(extinct), extinct.level, extinct.late) == (["extinct"], 0, 1401)


def test_tangents_align_at_the_rate_of_the_gap_between_the_multipliers():
    options = {**RING, "parameters": {"a": 0.6, "e": 0.1}, "measures": {"s": "sali()"}}
    early, late = (scanner.orbit(quadratic, **options | {"steps": steps}) for steps in (300, 400))
    moduli = np.sort(abs(np.linalg.eigvals(quadratic_jacobian(late.final_state.values[:, 0], 0.6, 0.1))))
    assert np.log(late.s / early.s) == pytest.approx(100 * np.log(moduli[-2] / moduli[-1]), rel=1e-4)


@pytest.mark.parametrize("formula", ["zero_one(x)", "peaks(laplacian(x))", "bands(site_mean(x), i)"])
def test_a_series_that_differs_by_site_is_refused_with_the_fix(formula):
    with pytest.raises(InputError, match=r"differs from site to site.\nWrite \w+\(site_mean\(x\)\)"):
        describe(quadratic, start=0.1, space={"sites": 6}, measures={"m": formula})
