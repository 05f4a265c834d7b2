"""Figures as the bytes of a file, without pyplot's global state, and HTML pages that hold them."""

import base64
import io
import warnings
from collections.abc import Callable

import jinja2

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
    from matplotlib.figure import Figure  # a page whose figures are drawn already need not wait for it

    format = check_format(format)
    figure = Figure(figsize=size, layout="compressed")
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the caption has the name in full
        draw(*args, **options, ax=figure.subplots())
        figure.savefig(buffer, format=format, dpi=130)
    return buffer.getvalue()


def render_page(package: str, template: str, /, **values: object) -> str:
    """`template` is a file in `package`. It embeds a picture's bytes with the filter `base64`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(package, "."), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    return environment.get_template(template).render(**values)
