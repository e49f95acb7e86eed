"""What an indicator declares. All that shows or stores an indicator works from this alone."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

if TYPE_CHECKING:
    import numpy as np

    from scanner_kernels.indicators import Launcher, Verdicts

Arrays: TypeAlias = "dict[str, np.ndarray]"

Scale: TypeAlias = Literal["counts", "linear", "logarithmic", "signed", "unit"]


class Plot(NamedTuple):
    """The kind of figure that draws a quantity, along one axis or over a plane."""

    kind: str
    """Its name in `--kind`."""
    caption: str = ""
    """Beneath it in a report."""
    style: Literal["scalar", "exponents", "mode locking", "measure"] = "scalar"
    """A scalar is a curve along one axis, and a colour map over a plane."""
    height: float = 1.15
    """Of a panel along one axis, in inches."""
    rank: int | None = 1
    """Its order in the default figure, in which multistability has 0. None leaves it out."""
    whole_limits: bool = False
    """Whether the colorbar runs from 0 to a whole number, and not over the range of the values."""
    scale: Scale | None = None
    """Of a measure, if its function tells. It is logarithmic only over a wide range; "unit" is 0 to 1."""


class Quantity(NamedTuple):
    """One dataset of a result, with a number or a small array for each cell."""

    name: str
    """Of the dataset, of its columns in a table, and of its line in `scanner orbit`."""
    long_name: str
    """The dataset's attribute, which says what it holds."""
    label: str
    """A word or two of plain text, beside an axis and in the explorer's readout."""
    symbol: str = ""
    """In mathtext. It follows the label in a figure."""
    colorbar_label: str = ""
    """In place of `label` on a colorbar, which has room for more words."""
    dims: Mapping[str, int | None] = {}
    """The size of each dimension that follows those of the grid. None is the number of variables."""
    dtype: str | None = None
    """By default the scan's precision."""
    hidden_if_pinned: bool = False
    """Whether figures leave it out for an orbit that sits on an unstable cycle, where it would mislead."""
    plot: Plot | None = None
    missing: str = ""
    """What `scanner orbit` and the explorer say of a NaN. By default they leave it out."""

    @property
    def is_listed(self) -> bool:
        """Whether a cell has so few values that a table and `scanner orbit` give them all."""
        return len(self.dims) <= 1

    @property
    def rank(self) -> int:
        """Its order wherever figures and the explorer show several quantities."""
        return (self.plot and self.plot.rank) or 0


class Indicator(NamedTuple):
    """Something that a scan computes for each cell only if a setting asks for it."""

    setting: str
    """Its key in [orbit]."""
    quantities: Callable[[Any], Sequence[Quantity]]
    """Gives its datasets for a value of the setting, which may choose their sizes and their names."""
    compute: Callable[["Launcher", "Verdicts", Mapping[str, Any]], Arrays]
    """Gives each dataset by name, with cells along the last axis. Its last argument is the table [orbit]."""
    type: Any = bool
    """Of the setting, as pydantic reads it."""
    default: Any = False
    """The value that asks for nothing."""
    bounds: Mapping[str, Any] = {}
    """On the setting, in the keywords of `pydantic.Field`."""
    always_stored: bool = False
    """Whether a result stores the setting at its default too. A new indicator must not, or the scan of every
    earlier result would read differently."""
