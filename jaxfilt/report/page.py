"""Render the report as one self-contained HTML page."""

from collections.abc import Iterable
from functools import cache
from itertools import count

import jinja2
from markupsafe import Markup

from jaxfilt.report.figures import canvas
from jaxfilt.report.folder import Results
from jaxfilt.report.sections import Part, build_sections, has_content


@cache
def _load_templates() -> jinja2.Environment:
    """Return the report's templates. Jinja escapes everything but the drawings, whose text matplotlib has escaped."""
    loader = jinja2.PackageLoader("jaxfilt.report")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def render_template(template: str, salt: str = "", **values: object) -> str:
    """Fill in one of the report's templates. Pieces of HTML that share a page need different values of `salt`."""
    drawing_numbers, figure_numbers = count(1), count(1)

    def draw(panel: canvas.Panel) -> tuple[Markup, dict[str, object] | None]:
        svg, readout = canvas.as_svg(panel, f"{salt}{template} {next(drawing_numbers)}")
        return Markup(svg), readout

    functions = {"draw": draw, "kind": lambda part: type(part).__name__, "number": figure_numbers.__next__}
    return _load_templates().get_template(template).render(values | functions)


def render_page(results: Results) -> str:
    """Render the whole report as an HTML page."""
    return render_template("page.html", title=results.lead.attrs["title"], sections=build_sections(results))


def render_fragment(title: str, parts: Iterable[Part]) -> str:
    """Render parts of a report as HTML with its own style sheet, to be embedded in another page."""
    return render_template("fragment.html", title=title, parts=[*filter(has_content, parts)])


def render_parts(parts: Iterable[Part], salt: str) -> Markup:
    """Render parts of a report as HTML, for a page that has the report's style sheet. `salt` must be new to it."""
    return Markup(render_template("bare.html", salt, parts=[*filter(has_content, parts)]))
