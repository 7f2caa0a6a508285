"""The HTML templates, with users' text escaped in all of them."""

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined, Template

from emulator.reports import measures
from emulator.reports.page_json import json_pieces, to_json


def load_template(name: str, package: str = "emulator.reports") -> Template:
    """A template from a package's assets. It may include those of the report."""
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(each, "assets") for each in (package, "emulator.reports")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # Folding constants takes longer than rendering them.
    )
    environment.filters.update(
        number=measures.number,
        quantity=measures.quantity,
        counted=measures.counted,
        json=to_json,
        json_pieces=json_pieces,
    )
    return environment.get_template(name)
