"""A column's heading as a name and a unit, in any letter case, and in English, German or Russian."""

import re
from typing import NamedTuple

from jaxfilt.common import units
from jaxfilt.common.spellings import UNIT_WORDS, spellings
from jaxfilt.common.variables import Variable

NO_UNIT = ("-", "–", "1", "fraction")
BRACKETED = re.compile(
    r"(?P<name>.*?)\s*(?:\[(?P<square>[^\[\]]*)\]|\((?P<round>(?:[^()]|\([^()]*\))*)\))\s*", re.DOTALL
)
MULTIPLIER = re.compile(r"(?<![^\W\d])[x×*·] ?10|\b10 ?(\^|\*\*|[⁻²³⁴⁵⁶])|\de[+-]?\d", re.IGNORECASE)
PERCENT = re.compile(r"%|\b(pct|percent|prozent)\b")
LONGEST = 200  # of a heading's text that is searched


class Heading(NamedTuple):
    """A column's place, its text, and any unit from a row of units."""

    at: int
    text: str
    below: str = ""

    @property
    def words(self) -> str:
        """Its text in lower case, with single blanks between words."""
        spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z])", " ", self.text[:LONGEST])
        return " ".join(re.sub(r"[_\-.,:;()\[\]]", " ", spaced.casefold().replace("ё", "е")).split())

    def unit(self, variable: Variable) -> str | None:
        """The unit that it gives for such a quantity: from the row below, in brackets, or at its end."""
        text = self.text[:LONGEST].replace("m(c)", "m")  # ISO 11171's calibrated micrometre
        if variable.unit != "1" and MULTIPLIER.search(f"{text} {self.below}"):
            return None  # "V × 10³" may mean that the readings were multiplied by it, or that they should be
        for marked in self._marked_units(text):
            if unit := fitting(marked, variable):
                return unit
            if is_unit(marked):  # of another dimension, so nothing else in the heading may stand in
                return None
        is_lone_length = variable.unit == "m" and len(text) > 1 and text.lower() in (*UNIT_WORDS, "phi")
        for ending in [text] if is_lone_length else _endings(text):
            if unit := fitting(ending, variable):
                return unit
        return "%" if variable.unit == "1" and PERCENT.search(self.words) else None

    def _marked_units(self, text: str) -> list[str]:
        """What stands in the row of units, in square brackets, or in round ones at the end."""
        below = _unbracketed(self.below)
        marked = [] if below in NO_UNIT else [below]
        marked += re.findall(r"\[([^\[\]]*)\]", text)
        if bracketed := BRACKETED.fullmatch(text):
            marked.append(bracketed["round"])
        return [each for each in marked if each]


def _endings(text: str) -> list[str]:
    """From the longest: "flow_L/min" ends in "L/min" and in "min"."""
    return [text[gap.end() :] for gap in re.finditer(r"[_,/ ]+", text) if gap.start()]


def _unbracketed(text: str) -> str:
    return text.strip("[]() ") if text[:1] in "[(" else text


def is_unit(text: str) -> bool:
    """Whether a cell could be a unit and nothing else."""
    bare = _unbracketed(text)
    is_clock_form = bool(re.fullmatch(r"[hms:]*:[hms]+", bare.lower()))
    return bare.lower() in (*NO_UNIT, "phi", "mesh") or is_clock_form or units.is_unit(spellings(bare)[0])


def fitting(text: str, variable: Variable) -> str | None:
    """The unit that `text` spells, if it has this quantity's dimension."""
    if text.lower() in NO_UNIT:
        return "1" if variable.unit == "1" else None
    # A heading's "ML" is a millilitre, so letter case counts last. A flow "per m" is per minute.
    ways = [usual := spellings(text)[0], text, re.sub("/m$", "/min", usual)]
    if variable.unit == "1":
        return next(
            (each for each in ways if each in ("%", "ppm", "‰") or (variable.basis and units.basis_of(each))), None
        )
    return next(filter(None, (units.spelt(each, variable.unit) for each in ways)), None)
