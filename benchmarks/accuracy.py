"""How often verdicts are right, and how often float32 changes them."""

from collections.abc import Iterator

import numpy as np

from benchmarks.planes import PLANES, Setup, table
from scanner_kernels.regimes import Regime
from tests.plain_orbits import FLAT, POINTS, kept_run


def report(setup: Setup) -> None:
    def against_long_orbits() -> Iterator[list[str]]:
        for plane in PLANES:
            result, (period, mle, bounded) = setup.scan(plane, points=POINTS), kept_run(plane.name)
            found, regime = result.period.values, result.regime.values
            on_curves = regime[bounded & (period == 0) & (abs(mle) < FLAT)]
            chaotic = (regime == Regime.CHAOTIC) & bounded & (period == 0)
            yield [
                f"`{plane.name}`",
                f"{np.mean((found == period)[period > 0]):.2%}",
                f"{np.mean((found > 0) & (found != period)):.2%}",
                f"{np.sum(on_curves == Regime.CHAOTIC)} of {len(on_curves)}",
                f"{np.mean(regime == Regime.UNDECIDED):.2%}",
                f"{np.mean((abs(result.mle.values - mle) <= result.mle_error.values)[chaotic]):.1%}",
            ]

    def against_float64() -> Iterator[list[str]]:
        for plane in PLANES:
            double, single = (setup.scan(plane, precision=precision) for precision in ("float64", "float32"))
            differs = (single.regime != double.regime) | (single.period != double.period)
            decided = (single.regime != Regime.UNDECIDED) & (double.regime != Regime.UNDECIDED)
            error = abs(single.mle - double.mle).where(~differs)
            yield [
                f"`{plane.name}`",
                f"{differs.mean():.2%}",
                f"{(differs & decided).mean():.2%}",
                *(
                    f"{error.where(double.regime == r).median():.0e}"
                    for r in (Regime.PERIODIC, Regime.CHAOTIC)
                ),
            ]

    header = ["Periods found", "False periods", "Curves called chaotic", "`undecided`", "`mle_error` covers"]
    title = f"{POINTS} × {POINTS}, against plain orbits 40 times as long"
    table(title, ["Plane", *header], against_long_orbits())
    header = ["Verdict differs", "… and neither is `undecided`", "Median change of `mle`: cycles", "chaos"]
    table(f"float32 against float64, {setup.points} × {setup.points}", ["Plane", *header], against_float64())
