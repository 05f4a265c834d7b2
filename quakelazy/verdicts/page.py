"""Filling in an HTML page that holds its own pictures. It needs no Matplotlib, which is slow to import."""

import base64

import jinja2


def render_page(package: str, template: str, /, **values: object) -> str:
    """`template` is a file in `package`. It embeds a picture's bytes with the filter `base64`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(package, "."), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    return environment.get_template(template).render(**values)
