"""Keeping the tick labels and axis labels of a small panel from overlapping."""

import itertools
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, MaxNLocator, NullFormatter, NullLocator, ScalarFormatter
from matplotlib.transforms import Bbox, ScaledTranslation

LEAST_SPACED_SIZE = 10
"""In points. Smaller numbers get no more ticks than these do, which is matplotlib's usual spacing."""
TICK_GAP = 3
"""Points between the numbers along an axis, so that two do not read as one."""
TICK_GAP_3D = 1
"""The same in three dimensions, where the numbers are staggered."""
CLEARANCE_3D = 3.5
"""Points between a box and the numbers along an edge, and between those and the label."""
LEAST_ZOOM = 0.4
MOST_PASSES_3D = 40


class _PlainFormatter(ScalarFormatter):
    """Formats ticks without mathtext, which looks the same and is measured much sooner.

    A shared power of ten is still typeset.
    """

    def __init__(self, like: ScalarFormatter) -> None:
        vars(self).update(vars(like))

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos).removeprefix(r"$\mathdefault{").removesuffix("}$")


def use_plain_formatters(ax: Any) -> None:
    """Give the panel and its colorbar a `_PlainFormatter` wherever they have the default one."""
    for part in ax, *ax.child_axes:
        for axis in (getattr(part, f"{side}axis", None) for side in "xyz"):
            if axis and type(formatter := axis.get_major_formatter()) is ScalarFormatter:
                axis.set_major_formatter(_PlainFormatter(formatter))


def tick_spacing(font_size: float) -> AbstractContextManager[None]:
    """Space ticks for numbers of this size, as a context. Those of existing panels keep their own size."""
    spacing: Any = dict.fromkeys(("xtick.labelsize", "ytick.labelsize"), max(font_size, LEAST_SPACED_SIZE))
    return mpl.rc_context(spacing)


def freeze_axes(ax: Any) -> None:
    """Keep the ticks and the axis labels of a flat panel and its colorbar as they were last measured.

    Drawing would choose the ticks again, by whatever settings hold then, and measure them for each label.
    """
    inches = ax.figure.dpi_scale_trans
    for part in () if ax.name == "3d" else (ax, *ax.child_axes):
        for axis, along in ((part.xaxis, (1, 0)), (part.yaxis, (0, 1))):
            major, minor = axis.get_majorticklocs(), axis.get_minorticklocs()
            axis.set_major_locator(FixedLocator(major))
            axis.set_minor_locator(FixedLocator(minor) if len(minor) else NullLocator())
            place = np.multiply(axis.label.get_position(), along)
            pixel = axis.label.get_transform().transform(axis.label.get_position())
            across, up = (pixel - part.transAxes.transform(place)) / ax.figure.dpi
            axis.set_label_coords(*place, part.transAxes + ScaledTranslation(across, up, inches))


def thin_ticks(ax: Axes) -> bool:
    """Drop ticks until their numbers stand apart, and say whether anything changed."""
    changed = False
    gap = TICK_GAP * ax.figure.dpi / 72
    for axis in (ax.xaxis, ax.yaxis):
        while _overlap(list(_visible_ticklabels(axis).values()), gap):
            _drop_ticks(axis)
            changed = True
    # A factor or an offset that all ticks share is written on the line of the axis's label.
    offset, label = ax.xaxis.get_offset_text(), ax.xaxis.label
    if offset.get_visible() and _overlap([offset, label], gap):
        ax.xaxis.labelpad += offset.get_window_extent().height * 72 / ax.figure.dpi + TICK_GAP
        changed = True
    return changed


def _visible_ticklabels(axis: Axis) -> dict[float, Text]:
    """The numbers that an axis shows, in order, by their place on it."""
    low, high = sorted(axis.get_view_interval())
    slack = 1e-9 * (high - low)
    ticks = [
        *zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=False),
        *zip(axis.get_minorticklocs(), axis.get_minorticklabels(), strict=False),
    ]
    shown = {at: text for at, text in ticks if low - slack <= at <= high + slack and text.get_text()}
    return dict(sorted(shown.items()))


def _overlap(texts: Sequence[Text], gap: float) -> bool:
    """Say whether any two neighbouring texts are closer than `gap` pixels."""
    boxes = [text.get_window_extent().padded(gap / 2) for text in texts if text.get_text()]
    return any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


def _drop_ticks(axis: Axis) -> None:
    """Give the axis fewer ticks: by its own locator if that can, and else every second one."""
    places, locator = np.array(list(_visible_ticklabels(axis))), axis.get_major_locator()
    if isinstance(locator, MaxNLocator):
        for bins in range(len(places) - 1, 0, -1):
            locator.set_params(nbins=bins, min_n_ticks=2)
            if len(_visible_ticklabels(axis)) < len(places):
                return
    if axis.get_scale() == "log":
        axis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    nearest_zero = int(np.abs(places).argmin())
    axis.set_major_locator(FixedLocator(places[nearest_zero % 2 :: 2].tolist()))


def fit_3d(ax: Any) -> None:
    """Shrink a box in three dimensions until its labels lie within the panel, and clear of each other."""
    axes, gap = (ax.xaxis, ax.yaxis, ax.zaxis), TICK_GAP_3D * ax.figure.dpi / 72
    renderer, zoom = RendererAgg(1, 1, ax.figure.dpi), 1.0
    for axis in axes:
        axis.labelpad = -8
        axis.set_tick_params(pad=-4)
    for _ in range(MOST_PASSES_3D):
        ax.set_box_aspect((1, 1, 0.9), zoom=zoom)
        # Such axes place their texts only as they are drawn.
        ax.draw(renderer)
        numbers = [[tick.label1 for tick in _drawn_ticks(axis)] for axis in axes]
        every = [text.get_window_extent().padded(gap) for texts in numbers for text in texts]
        labels = [axis.label.get_window_extent() for axis in axes]
        pressed = [_move_outward(axis, texts, every) for axis, texts in zip(axes, numbers, strict=True)]
        whole = Bbox.union([*every, *labels])
        if not all(ax.bbox.contains(*corner) for corner in whole.get_points()) and zoom > LEAST_ZOOM:
            zoom -= 0.05
        elif not any(pressed) and not _thin_3d(axes, numbers, gap):
            return


def _move_outward(axis: Any, numbers: Sequence[Text], every: Sequence[Bbox]) -> bool:
    """Move an edge's numbers clear of the box, and its label beyond their row. Say whether either moved.

    It is not enough that they do not touch: a label that stands between two numbers reads as one of them.
    """
    start, end = axis.line.get_transform().transform(axis.line.get_xydata())
    outward = (end - start)[::-1] * [1, -1] / np.linalg.norm(end - start) * 72 / axis.figure.dpi
    outward *= np.sign(outward @ (start - axis.axes.bbox.corners().mean(axis=0)))

    def distances(texts: Sequence[Text]) -> np.ndarray:
        return np.ravel([(text.get_window_extent().corners() - start) @ outward for text in texts])

    row = distances(numbers)
    on_box = max(0, CLEARANCE_3D - row.min(initial=np.inf))
    in_row = max(0, CLEARANCE_3D + on_box + row.max(initial=0) - distances([axis.label]).min())
    in_row = max(in_row, 2 * bool(axis.label.get_window_extent().count_overlaps(every)))
    in_row *= bool(axis.label.get_text())
    if on_box:
        axis.set_tick_params(pad=axis.get_tick_params()["pad"] + on_box + 1)
    if in_row:
        axis.labelpad += in_row + 1
    return bool(on_box or in_row)


def _drawn_ticks(axis: Axis) -> list[Any]:
    places = axis.get_majorticklocs()
    low, high = sorted(axis.get_view_interval())
    return [tick for at, tick in zip(places, axis.get_major_ticks(), strict=False) if low <= at <= high]


def _thin_3d(axes: Sequence[Axis], numbers: Sequence[Sequence[Text]], gap: float) -> bool:
    """Drop ticks of an axis that is crowded, in itself or where it meets another: the one that keeps most."""
    choices = []
    for axis, texts in zip(axes, numbers, strict=True):
        places = [tick.get_loc() for tick in _drawn_ticks(axis)]
        others = [other for rest in numbers if rest is not texts for other in rest]
        clear = [not any(_overlap([text, other], gap) for other in others) for text in texts]
        if _overlap(texts, gap):
            kept = places[::2]
        elif not all(clear) and len(places) > 1:
            kept = list(itertools.compress(places, clear))
        else:
            continue
        inner = _inner_pair(axis)
        choices.append((axis, inner if len(kept) < 2 <= len(places) and inner != places else kept))
    if choices:
        axis, kept = max(choices, key=lambda choice: len(choice[1]))
        axis.set_major_locator(FixedLocator(kept))
    return bool(choices)


def _inner_pair(axis: Axis) -> list[float]:
    """Two round numbers away from the ends of an axis, where it meets others. One alone gives no scale."""
    low, high = sorted(axis.get_view_interval())
    rounded = np.asarray(MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low, high))
    return [float(rounded[np.abs(rounded - low - share * (high - low)).argmin()]) for share in (0.25, 0.75)]
