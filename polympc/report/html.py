"""A report as one HTML file that needs no other."""

import base64
from typing import Any

import jinja2

from polympc.reactors.reactor import Reactor
from polympc.report import origins
from polympc.version import __version__


def render(template: str, name: str, pictures: dict[str, bytes], reactor: Reactor, **values: Any) -> bytes:
    """`template` is a path below this folder, and extends layout.html. `pictures` are PNGs, by title."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("polympc.report", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    encoded = {title: base64.b64encode(picture).decode() for title, picture in pictures.items()}
    return (
        environment.get_template(template)
        .render(
            name=name,
            pictures=encoded,
            version=__version__,
            reactor=reactor,
            origins=origins.in_words(reactor),
            **values,
        )
        .encode()
    )
