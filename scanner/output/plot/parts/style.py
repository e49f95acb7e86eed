"""How figures look: colours, legends and colorbars.

The palettes start from those of Okabe and Ito and of Paul Tol. The tests hold the colours that share a
figure apart under simulated colour-blindness.
"""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import TwoSlopeNorm
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from scanner.output.plot.parts.dense_dots import DenseDots
from scanner_kernels.regimes import Regime

CONSTANT_TOLERANCE = 1e-10
"""Values that agree to this share are one value: a cycle is solved for to little better."""

INK = "#1a1a1a"
FAINT = "#9a9a9a"
BLUE, VERMILION, GREEN, PURPLE, ORANGE = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"
LINE_COLORS = (INK, BLUE, VERMILION, GREEN, PURPLE, ORANGE)
DIRECTION_COLORS = {"up": ORANGE, "down": "#008a60"}
"""Neither is blue, which is the colour of branches."""
UPWARD_SCALE = 2.6
"""The upward sweep lies beneath, and is drawn this much wider, so that it shows where the two agree."""


class Category(NamedTuple):
    """One entry of a legend, and the colour of its cells."""

    label: str
    color: str
    hatch: str | None = None

    def patch(self) -> Patch:
        return Patch(facecolor=self.color, edgecolor="#707070", lw=0.4, hatch=self.hatch, label=self.label)


# Black for chaos leaves every hue to the periods. A category has one colour in every figure.
REGIMES = {
    Regime.PERIODIC: Category("periodic", "#56b4e9"),
    Regime.QUASIPERIODIC: Category("quasiperiodic", "#f7ec6e"),
    Regime.CHAOTIC: Category("chaotic", "#000000"),
    Regime.UNDECIDED: Category("undecided", "#99ff99"),
    Regime.DIVERGED: Category("diverged", "#dcdcdc"),
    Regime.INFEASIBLE: Category("infeasible", "#ababab"),
    Regime.EXTINCT: Category("extinct", "#666666"),
    Regime.PENDING: Category("pending", "none", "xxx"),
    Regime.ENTRAINED: Category("entrained", "#2985a3"),
}
NO_ATTRACTOR = (Regime.DIVERGED, Regime.INFEASIBLE, Regime.EXTINCT, Regime.PENDING)
"""The regimes whose cells have no exponent and no samples."""
APERIODIC = tuple(regime for regime in REGIMES if regime not in (Regime.PERIODIC, *NO_ATTRACTOR))
HYPERCHAOTIC = Category("hyperchaotic", VERMILION)
PINNED = Category("pinned", REGIMES[Regime.UNDECIDED].color)
"""In figures of exponents: the orbit sits on a repelling set or a corner, whose exponent is not shown."""

SUPERSTABLE = Category("exponent −∞", "#053061", "....")
"""An exponent of −∞: the deepest colour of the scale, dotted to tell it from a number."""

PERIOD_COLORS = (
    *("#88ccee", "#2f74c0", "#10723b", "#e69f00", "#002699"),
    *("#38af6d", "#d03810", "#5a2716", "#f6b29d", "#96913f"),
)
OTHER_PERIODS = "#b07cff"

_RC_PARAMS: Any = {
    "axes.titlepad": 7,
    "axes.linewidth": 0.6,
    "axes.grid": False,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-4, 5),
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "hatch.linewidth": 0.4,
    "text.usetex": False,
    "text.parse_math": True,
}
_BELOW_THE_LABEL = 0.42
"""Inches from the foot of a panel to a legend beneath it."""


LEGEND_SPACING: Any = {"handlelength": 1.3, "handletextpad": 0.5, "labelspacing": 0.35, "columnspacing": 1}
LONGEST_LEGEND = 26
"""A column of fewer entries is little taller than a plane."""
_NOTE, _DOTS = "note", "dots"


def paper_style(large: float = 9, small: float = 8) -> AbstractContextManager[None]:
    """Apply the rcParams of this package's figures, as a context. A caller's own axes keep their style."""
    sizes = dict.fromkeys(("font.size", "axes.titlesize", "axes.labelsize", "figure.titlesize"), large)
    sizes |= dict.fromkeys(("legend.fontsize", "xtick.labelsize", "ytick.labelsize"), small)
    return mpl.rc_context(_RC_PARAMS | sizes)


def small_text() -> float:
    """The size, in points, of legends and of words inside a panel."""
    return FontProperties(size=mpl.rcParams["legend.fontsize"]).get_size_in_points()


def add_note(ax: Axes, words: str, height: float = 0.5, va: str = "center") -> None:
    """Say in a panel, at this share of its height, why it shows nothing. Below 0 it is given room beneath."""
    backing = {"boxstyle": "round,pad=0.2", "facecolor": "white", "lw": 0}
    look: dict[str, Any] = {"ha": "center", "va": va, "fontsize": small_text(), "bbox": backing}
    look |= {"in_layout": height < 0, "clip_on": False}
    note = Text(0.5, height, words, transform=ax.transAxes, zorder=7, gid=_NOTE, **look)
    ax.add_artist(note)


def notes_of(ax: Axes) -> list[Text]:
    """Return the texts that `add_note` wrote."""
    return [text for text in ax.texts if text.get_gid() == _NOTE]


def weight(color: str) -> float:
    """Return the factor on the width of a curve or a dot that `along_axis` gave this colour."""
    return UPWARD_SCALE if color == DIRECTION_COLORS["up"] else 1


def add_dots(ax: Axes, *places: np.ndarray, size: float, color: str, **look: Any) -> None:
    """Draw points of an orbit, `size` points across. Unless `look` says otherwise they become an image."""
    look.setdefault("rasterized", True)
    look |= {"marker": "o", "ls": "", "ms": size, "mew": 0, "color": color, "gid": _DOTS}
    if look["rasterized"] and ax.name != "3d":
        ax.add_line(DenseDots(*places, **look))
        ax.autoscale(enable=None)  # type: ignore[arg-type]  # as `plot` does, where limits are not fixed
    else:
        ax.plot(*places, **look)


def resize_dots(axes: Iterable[Axes], size: float | None) -> None:
    """Give all that `add_dots` drew in these panels the size that the user asked for, if any."""
    for line in (line for ax in axes for line in ax.lines if size and line.get_gid() == _DOTS):
        line.set(markersize=size)


def dot(label: str, color: str, marker: str = "o", **look: Any) -> Line2D:
    """A legend entry for points that are themselves too small to show their colour."""
    return Line2D([], [], **{"ls": "", "marker": marker, "ms": 4, "color": color, "label": label, **look})


def explain_agreement(ax: Axes) -> None:
    """Say in the legend that black is what both directions of a sweep find."""
    add_legend(ax, [dot("both ways", INK)])


def pop_legend(ax: Axes) -> dict[str, Artist]:
    """Remove the legend of `ax`, and return its entries by label."""
    legend = ax.get_legend()
    if legend is None:
        return {}
    legend.remove()
    entries = zip(legend.get_texts(), legend.legend_handles, strict=True)
    return {text.get_text(): handle for text, handle in entries if handle is not None}


def add_legend(ax: Axes, handles: Iterable[Artist]) -> None:
    """Add labelled artists to the legend, which stands outside the panel. Each label appears once."""
    set_legend(ax, pop_legend(ax) | {str(handle.get_label()): handle for handle in handles})


def set_legend(ax: Axes, entries: dict[str, Artist], beneath: bool = False) -> None:
    """Put a legend to the right of the panel, or beneath it where a colorbar has that place."""
    if not entries:
        return
    place: dict[str, Any] = {
        "loc": "upper left",
        "bbox_to_anchor": (1.02, 1),
        "ncols": 1 + len(entries) // LONGEST_LEGEND,
    }
    if beneath or mappables(ax):
        below = ax.transAxes + ScaledTranslation(0, -_BELOW_THE_LABEL, ax.figure.dpi_scale_trans)
        place = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, 0),
            "bbox_transform": below,
            "ncols": 4 if len(entries) == 4 else 3,
        }
    make_legend(ax, entries, **place)


def make_legend(ax: Axes, entries: dict[str, Artist], **place: Any) -> Legend:
    """Draw a frameless legend of these entries, where `place` says."""
    look = {"frameon": False, "borderaxespad": 0, **LEGEND_SPACING}
    return ax.legend(entries.values(), entries.keys(), **look, **place)


def add_colorbar(ax: Axes, layer: ScalarMappable, label: str, extend: str = "neither") -> None:
    """Put a colorbar to the right of the panel."""
    bar = ax.figure.colorbar(layer, cax=ax.inset_axes((1.03, 0, 0.045, 1)), label=label, extend=extend)
    if isinstance(layer.norm, TwoSlopeNorm):
        # Each side of zero has half of the bar and a slope of its own, so it needs ticks of its own.
        low, high = layer.get_clim()
        side = MaxNLocator(5, steps=[1, 2, 5, 10])
        ticks = np.union1d(side.tick_values(low, 0), side.tick_values(0, high))
        bar.set_ticks(ticks[(low <= ticks) & (ticks <= high)].tolist())


def extension(below: bool, above: bool) -> str:
    """Name the ends of a colorbar that values lie beyond, as matplotlib does."""
    return ("neither", "min", "max", "both")[int(below) + 2 * int(above)]


def ignore_rounding(ax: Axes, sides: str = "y") -> None:
    """Widen limits that have closed in on the rounding noise of a constant."""
    for side in sides:
        low, high = getattr(ax, f"get_{side}lim")()
        if high - low < CONSTANT_TOLERANCE * abs(low):
            ax.set(**{f"{side}lim": (low - abs(low) / 20, high + abs(low) / 20)})


def mappables(ax: Axes) -> list[Any]:
    """The layers of the panel that have a colorbar."""
    return [layer for layer in (*ax.images, *ax.collections) if layer.colorbar is not None]
