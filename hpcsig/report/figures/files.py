"""A figure as the bytes of a PNG or a PDF file."""

import io
import struct
import zlib

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

_DPI = 130
_INCH = 0.0254  # metres


def as_pdf(figure: Figure) -> bytes:
    """Return a vector drawing, in which only maps of colour are pixels."""
    figure.savefig(content := io.BytesIO(), format="pdf", dpi=_DPI)
    return content.getvalue()


def as_png(figure: Figure) -> bytes:
    """Leave the rows unfiltered. Pillow's search for filters triples the time, for nothing."""
    figure.set_dpi(_DPI)
    pixels, (width, height) = FigureCanvasAgg(figure).print_to_buffer()
    rows = np.pad(np.frombuffer(pixels, np.uint8).reshape(height, -1), [(0, 0), (1, 0)])
    chunks = {
        b"IHDR": struct.pack(">2I5B", width, height, 8, 6, 0, 0, 0),  # 8 bits each of RGBA
        b"pHYs": struct.pack(">2IB", *[round(_DPI / _INCH)] * 2, 1),
        b"IDAT": zlib.compress(rows.data, 1),
        b"IEND": b"",
    }
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        len(data).to_bytes(4) + kind + data + zlib.crc32(kind + data).to_bytes(4)
        for kind, data in chunks.items()
    )
