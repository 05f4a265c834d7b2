"""Drawing a figure into the bytes of a file, without pyplot's global state."""

import io
import warnings
from collections.abc import Callable

from matplotlib.figure import Figure

from quakelazy.errors import check_choice


def check_format(format: str) -> str:
    return check_choice("the figure's file type", format, ["png", "pdf", "svg"])


def render(
    draw: Callable[..., object],
    *args: object,
    size: tuple[float, float] = (5.2, 4.6),
    format: str = "png",
    **options: object,
) -> bytes:
    """Call `draw(*args, **options, ax=ax)` on a figure of `size` inches."""
    format = check_format(format)
    figure = Figure(figsize=size, layout="compressed")
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the caption has the name in full
        draw(*args, **options, ax=figure.subplots())
        figure.savefig(buffer, format=format, dpi=130)
    figure.clear()  # its parts refer to each other, and would hold a large map until the next search for garbage
    return buffer.getvalue()
