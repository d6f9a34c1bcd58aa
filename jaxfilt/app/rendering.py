"""Fill in the page's templates. Every value is escaped, unless it is HTML from another template."""

import hashlib
import json
import operator
from collections.abc import Iterable, Mapping
from typing import Any

import jinja2
from markupsafe import Markup

from jaxfilt.common.names import capitalise
from jaxfilt.report.page import render_parts
from jaxfilt.report.sections import Part
from jaxfilt.report.wording import Wording

# What the page calls the things that messages name in the terms of a study file or of the command line.
PHRASES = {
    "[fluid]": "Liquid",
    "[contaminant.sizes]": "Particle sizes",
    "[contaminant]": "Dirt",
    "[operation]": "Duty or Element",
    "[factors]": "Factors",
    "[tolerances]": "Tolerances",
    "[cases]": "Cases",
    "[goal]": "Goal",
    " See jaxfilt fit.": " To calibrate them, see Measurements.",
    ': jaxfilt fit STUDY --observed "life=300 h".': ", under Measurements.",
    " Use more starts.": "",
    "Start nearer, with --set.": "Give the fitted inputs nearer values in the form.",
    "Add one, or use simulate.": "Press “Vary” beside an input.",
    " In a study, write an option beside file, as in record = 1.": "",
}
PHRASES_ON_PAPER = {" See jaxfilt fit.": "", ': jaxfilt fit STUDY --observed "life=300 h".': "."}


def make_id(action: Mapping[str, Any]) -> str:
    """Return the id of the control for an action. It stays the same as the page changes, so the focus is kept."""
    return "c" + hashlib.sha256(json.dumps(action, sort_keys=True).encode()).hexdigest()[:12]


TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("jaxfilt.app"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.filters |= {"id": make_id, "capitalise": capitalise}
TEMPLATES.tests["has"] = operator.contains
TEMPLATES.globals["kind"] = lambda value: type(value).__name__


def render(template: str, **values: object) -> Markup:
    """Fill in the named template."""
    return Markup(TEMPLATES.get_template(f"{template}.html").render(values))


def render_reworded(parts: Iterable[Part], wording: Wording, salt: str) -> Markup:
    """Render parts of a report with labels in place of names. `salt` differs for each place in the page."""
    return render_parts(map(wording.reword_part, parts), salt)
