"""A canvas that measures text without an image to draw on, and writes PNG files quickly."""

import struct
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure

from scanner.execution.cores import usable_cores

COMPRESSION = 3
"""Of zlib's nine levels. The usual 6 takes twice as long, for a file that is a fifth smaller."""
BAND_ROWS = 128
"""Compressed on their own, so that any number of cores can share the work and give the same bytes."""
METRES_PER_INCH = 0.0254


class FigureCanvas(FigureCanvasAgg):
    """An Agg canvas for a figure that is laid out and then drawn once. Matplotlib finds it by this name."""

    def __init__(self, figure: Figure) -> None:
        super().__init__(figure)
        self._one_pixel = RendererAgg(1, 1, figure.dpi)
        self._measuring = False

    @contextmanager
    def measuring(self) -> Iterator[None]:
        """Give one small renderer to all who ask meanwhile.

        Otherwise each new size of the figure would clear an image, and measure every text again.
        """
        self._measuring = True
        try:
            yield
        finally:
            self._measuring = False

    def get_renderer(self) -> RendererAgg:
        if self._measuring:
            return self._one_pixel
        renderer = super().get_renderer()
        renderer.mathtext_parser = self._one_pixel.mathtext_parser  # It keeps the formulas that it has set.
        return renderer

    def print_png(
        self, filename_or_obj: Any, *, metadata: Any = None, pil_kwargs: Any = None, **_: Any
    ) -> None:
        """Write the figure as PNG. Pillow does so where it is given options of its own."""
        if metadata or pil_kwargs or not hasattr(filename_or_obj, "write"):
            super().print_png(filename_or_obj, metadata=metadata, pil_kwargs=pil_kwargs)
        else:
            self.draw()
            filename_or_obj.write(_encode_png(np.asarray(self.buffer_rgba()), self.figure.dpi))


def _encode_png(pixels: np.ndarray, dpi: float) -> bytes:
    """Return a PNG file of RGBA pixels, in which each row is stored as its difference from the one above.

    Pillow tries every filter on every row, which takes longer than drawing the figure did.
    """
    height, width, _ = pixels.shape
    eight_bit_rgba, metres, zlib_header = (8, 6, 0, 0, 0), 1, b"\x78\x5e"
    packed, checksum = [], zlib.adler32(b"")
    with ThreadPoolExecutor(usable_cores()) as threads:
        for lines, deflated in threads.map(partial(_pack_band, pixels), range(0, height, BAND_ROWS)):
            checksum = zlib.adler32(lines, checksum)
            packed.append(deflated)
    density = round(dpi / METRES_PER_INCH)
    chunks = (
        b"IHDR" + struct.pack(">2I5B", width, height, *eight_bit_rgba),
        b"tEXtSoftware\0" + f"Matplotlib {mpl.__version__}".encode(),
        b"pHYs" + struct.pack(">2IB", density, density, metres),
        b"".join([b"IDAT", zlib_header, *packed, struct.pack(">I", checksum)]),
        b"IEND",
    )
    framed = (
        struct.pack(">I", len(each) - 4) + each + struct.pack(">I", zlib.crc32(each)) for each in chunks
    )
    return b"".join([b"\x89PNG\r\n\x1a\n", *framed])


def _pack_band(pixels: np.ndarray, first: int) -> tuple[memoryview, bytes]:
    """Return a band's filtered rows, and its part of one stream of DEFLATE."""
    rows, up_filter = pixels.reshape(len(pixels), -1), 2
    band = rows[first : first + BAND_ROWS]
    lines = np.empty((len(band), 1 + rows.shape[1]), np.uint8)
    lines[:, 0], lines[0, 1:] = up_filter, band[0] - (rows[first - 1] if first else 0)
    np.subtract(band[1:], band[:-1], out=lines[1:, 1:])
    packer = zlib.compressobj(COMPRESSION, wbits=-zlib.MAX_WBITS)
    ending = zlib.Z_SYNC_FLUSH if first + BAND_ROWS < len(rows) else zlib.Z_FINISH
    return lines.data, packer.compress(lines.data) + packer.flush(ending)
