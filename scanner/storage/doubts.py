"""Why a cell is undecided, and what would help, in words. Advice is given only where it can help."""

from collections.abc import Mapping
from typing import Any

from scanner_kernels.regimes import Doubt

AMPLE_PATIENCE = 16
"""It settles nearly every cell of a typical plane."""


def explain_doubt(doubt: Doubt, tables: Mapping[str, Any]) -> tuple[str, str]:
    """Return why a cell is undecided, as a phrase, and what would help. `tables` are those of its scan."""
    orbit = tables["orbit"]
    patience = orbit.get("patience", 1)
    longer = (
        f"Set patience = {AMPLE_PATIENCE} under [orbit]" if patience < AMPLE_PATIENCE else "Use more patience"
    )
    match doubt:
        case Doubt.PINNED if "space" in tables:
            return (
                "held by a uniform or symmetric start, an absent species or rounding on a state that is "
                "unstable, so mle is no sign of chaos",
                'Vary the start by site, as in x = "1 + 0.01*random()"; more steps will not help.',
            )
        case Doubt.GROWING if "space" in tables:
            return (
                "still growing: a pattern that is forming, or a variable with no bound",
                f"{longer}, or raise transient. An angle belongs in [domain] wrap, and a variable that may "
                "drift in [domain] unbounded.",
            )
        case Doubt.UNSETTLED if "space" in tables:
            return "a pattern that is still forming or drifting", f"{longer}, or raise transient."
        case Doubt.LONGER_CYCLE:
            longest = orbit["max_period"] * patience
            return f"stable, but with no cycle of up to {longest:,} steps", f"{longer}, or raise max_period."
        case Doubt.TOO_FEW_STEPS:
            return "too few steps to tell", f"{longer}, or raise transient and steps."
        case Doubt.PINNED:
            return (
                "pinned to an unstable cycle, a corner, or a repelling invariant set such as an axis or a "
                "diagonal, so mle is no sign of chaos",
                "Move the start a little; more steps will not help.",
            )
        case Doubt.GROWING:
            return (
                "still growing, perhaps without bound",
                "Raise transient. A count of steps belongs in [time], an angle in [domain] wrap, and a "
                "variable that may drift, such as a memristor's flux, in [domain] unbounded.",
            )
        case Doubt.CREEPING:
            return (
                "creeping toward a fixed point or a cycle whose multiplier is 1 in modulus",
                "More steps only bring it nearer. If the map is at a bifurcation, move a parameter a little.",
            )
        case Doubt.UNSETTLED:
            return (
                "a zero exponent, but no sign of a curve: a slow transient, intermittency or a long cycle",
                f"{longer}, or raise transient and steps.",
            )
        case Doubt.UNDERFLOW:
            single = orbit.get("precision") == "float32"
            wider = 'Set precision = "float64" under [orbit], or write' if single else "Write"
            return (
                "a population fell out of the range of floats, and the map could not be followed beyond it",
                f"{wider} the map for the logarithm of that population.",
            )
    return (
        "an earlier release began this result, and did not record why",
        f"Run it again with --force, and with patience = {AMPLE_PATIENCE} under [orbit].",
    )
