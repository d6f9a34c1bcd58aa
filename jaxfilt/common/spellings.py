"""Translate informal spellings of units into pint's, and convert nonlinear scales such as sieve mesh to SI.

References
----------
ASTM E11, for the openings of numbered sieves. ASTM D2161, for Saybolt Universal Seconds.
"""

import re
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from jaxfilt.common.errors import InputError
from jaxfilt.common.trade_units import explain_ambiguity, trade_readings

# Units that pint doesn't define, in the syntax of its definitions.
DEFINITIONS: tuple[str, ...]
DEFINITIONS = ("gpm = gallon / minute", "gph = gallon / hour", "gpd = gallon / day", "MGD = 1e6 * gpd", "ppb = 1e-9")
DEFINITIONS += ("igpm = imperial_gallon / minute", "lpm = liter / minute", "psid = psi", "SG = 1000 * kg / m ** 3")
# Each unit as pint spells it, and the lower-case words that stand for it.
_SPELLINGS = {
    "s": "s sec secs sek sekunden seconds с сек",
    "ms": "ms мс",
    "min": "min mins minuten minutes мин",
    "h": "h hr hrs std stunden hours ч час",
    "d": "d days tage сут",
    "um": "um µm μm micron microns mikron мкм",
    "nm": "nm нм",
    "mm": "mm мм",
    "cm": "cm см",
    "dm": "dm дм",
    "m": "m м",
    "L": "l liter litre liters litres л",
    "mL": "ml cc мл",
    "mg": "mg мг",
    "g": "g г",
    "kg": "kg кг",
    "Pa": "pa па",
    "hPa": "hpa",
    "kPa": "kpa кпа",
    "MPa": "mpa мпа",
    "bar": "bar barg бар",
    "mbar": "mbar mbarg мбар",
    "atm": "atm атм",
    "psi": "psi psig psid",
    "gpm": "gpm usgpm",
    "kgf": "kgf кгс",
    "L/min": "lpm",
    "L/m^2/h": "lmh",
    "gal/ft^2/day": "gfd",
    "%": "% pct percent prozent",
}
UNIT_WORDS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
# More lower-case words, each mapped to the unit that it stands for. Some have other meanings too, such as "d" for a day
# or a darcy, so this table is used only if it gives the dimension that the input expects.
TRADE_WORDS = {word: word for word in ("in", "inch", "ft", "gal", "gph", "gpd", "igpm", "lb", "darcy", "mesh", "phi")}
TRADE_WORDS |= {"mgd": "MGD", "sg": "SG", "cp": "cP", "cps": "cP", "cst": "cSt", "md": "millidarcy", "d": "darcy"}
TRADE_WORDS |= {"c": "degC", "f": "degF", "degc": "degC", "degf": "degF", "sus": "SUS", "ssu": "SUS", "φ": "phi"}
TRADE_WORDS |= {"n": "N", "j": "J", "st": "St"}
# Patterns for units of several words or symbols, each with its replacement in pint's spelling.
PHRASES = {
    r"^(m|mm|cm|in|ft)(?:ches|ch|\.)? ?(?:of )?(?:h2o|ws|w\.?c\.?|w\.?g\.?|water|вод\.? ?ст\.?)$": r"\1H2O",
    r"^(m|mm|cm|in) ?hg$": r"\1Hg",
    r"\bsq\.? ?(ft|in|m|cm|mm)\b": r"\1^2",
    r"\bcu\.? ?(ft|in|m)\b": r"\1^3",
    r"^mpa[ .*·⋅-]?s$": "mPa*s",
    r"^pa[ .*·⋅-]?s$": "Pa*s",
    r"^kg ?/ ?cm\^?[2²]g?$": "kgf/cm^2",
    r"^(?:°|º|deg\.? )([cf])$": r"\1",
    r"m ?\(c\)$": "m",  # read "µm(c)", the particle size as calibrated by ISO 11171, as plain "µm"
    r"^(m?bar|psi|kpa|mpa) ?\([gd]\)$": r"\1",
    r'^(?:"|″|in\.)$': "in",
    r"/\(?m(?:\^?2|²)[ *·⋅.-]?(h|s|min)\)?$": r"/m^2/\1",  # in L/m²h, the hour is in the denominator too
}
# ASTM E11's sieve numbers, with their openings in µm.
SIEVES: dict[float, int]
SIEVES = {3.5: 5600, 4: 4750, 5: 4000, 6: 3350, 7: 2800, 8: 2360, 10: 2000, 12: 1700, 14: 1400, 16: 1180, 18: 1000}
SIEVES |= {20: 850, 25: 710, 30: 600, 35: 500, 40: 425, 45: 355, 50: 300, 60: 250, 70: 212, 80: 180, 100: 150}
SIEVES |= {120: 125, 140: 106, 170: 90, 200: 75, 230: 63, 270: 53, 325: 45, 400: 38, 450: 32, 500: 25, 635: 20}
LEAST_SAYBOLT = 32


@lru_cache(maxsize=1024)  # every value that is read or shown asks for its unit again
def spellings(text: str) -> tuple[str, ...]:
    """List the units that a text in any letter case may stand for, in pint's spelling, with the likeliest first."""
    if explain_ambiguity(text):
        return (text,)  # an ambiguous unit is left as typed, so that the error can quote it
    text = re.sub(r"_per_|_| per ", "/", text.strip(), flags=re.IGNORECASE)

    readings = [_respell(text, UNIT_WORDS)]
    for reading in (text, *trade_readings(text)):
        readings.append(_respell(reading, UNIT_WORDS | TRADE_WORDS))
    return tuple(dict.fromkeys(readings))


def _respell(text: str, words: dict[str, str]) -> str:
    """Rewrite a unit's text in pint's spelling, using the mapping `words` and then the patterns in `PHRASES`."""
    text = re.sub(r"[^\W\d²³]+", lambda word: words.get(word[0].lower(), word[0]), text)
    for pattern, replacement in PHRASES.items():
        text = re.sub(pattern, replacement, text, flags=re.IGNORECASE)
    return words.get(text.lower(), text).replace("ftH2O", "foot_H2O")


def _convert_mesh(numbers: float | np.ndarray) -> float | np.ndarray:
    """Convert ASTM E11 sieve numbers to openings in metres.

    The number 0 stands for the pan under a stack of sieves, and gives an opening of 0.
    """
    for number in np.ravel(numbers).tolist():
        if number and number not in SIEVES:
            raise InputError(f"{number:g} mesh is no sieve of ASTM E11, and other series differ. Give its opening.")
    return np.vectorize(lambda number: SIEVES.get(number, 0), otypes=[float])(numbers) / 1e6


def _convert_saybolt(seconds: float | np.ndarray) -> float | np.ndarray:
    """Convert Saybolt Universal Seconds to kinematic viscosity in m²/s.

    This inverts the usual fit to ASTM D2161's table for 100 °F by fixed-point iteration. At 210 °F, the viscosity for
    a given number of seconds is 0.8 % less.
    """
    if np.any(np.asarray(seconds) < LEAST_SAYBOLT):
        raise InputError(f"Saybolt's scale starts at {LEAST_SAYBOLT} SUS. Give the viscosity in cSt.")
    centistokes = seconds / 4.6324
    for _ in range(100):
        correction = (1 + 0.03264 * centistokes) / np.polyval([1.646e-5, 23.97e-5, 262.7e-5, 3930.2e-5], centistokes)
        centistokes = (seconds - correction) / 4.6324
    return centistokes / 1e6


# Each nonlinear scale has an SI unit, and a function that converts its numbers to that unit.
SCALES: dict[str, tuple[str, Callable[[float | np.ndarray], float | np.ndarray]]] = {
    "mesh": ("m", _convert_mesh),
    "phi": ("m", lambda phi: 1e-3 * np.exp2(np.negative(phi))),
    "SUS": ("m^2/s", _convert_saybolt),
}
