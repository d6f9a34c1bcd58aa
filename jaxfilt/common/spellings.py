"""Units as the trade writes them, and the scales that are no multiple of any unit."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxfilt.common.errors import InputError
from jaxfilt.common.trade_units import explain_ambiguity, trade_readings

DEFINITIONS: tuple[str, ...]
DEFINITIONS = ("gpm = gallon / minute", "gph = gallon / hour", "gpd = gallon / day", "MGD = 1e6 * gpd", "ppb = 1e-9")
DEFINITIONS += ("igpm = imperial_gallon / minute", "lpm = liter / minute", "psid = psi", "SG = 1000 * kg / m ** 3")
# Each unit as pint spells it, and its words in lower case.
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
# These may be other words, or other units, so they count only where a quantity's dimension asks for them.
TRADE_WORDS = {word: word for word in ("in", "inch", "ft", "gal", "gph", "gpd", "igpm", "lb", "darcy", "mesh", "phi")}
TRADE_WORDS |= {"mgd": "MGD", "sg": "SG", "cp": "cP", "cps": "cP", "cst": "cSt", "md": "millidarcy", "d": "darcy"}
TRADE_WORDS |= {"c": "degC", "f": "degF", "degc": "degC", "degf": "degF", "sus": "SUS", "ssu": "SUS", "φ": "phi"}
TRADE_WORDS |= {"n": "N", "j": "J", "st": "St"}
PHRASES = {
    r"^(m|mm|cm|in|ft)(?:ches|ch|\.)? ?(?:of )?(?:h2o|ws|w\.?c\.?|w\.?g\.?|water|вод\.? ?ст\.?)$": r"\1H2O",
    r"^(m|mm|cm|in) ?hg$": r"\1Hg",
    r"\bsq\.? ?(ft|in|m|cm|mm)\b": r"\1^2",
    r"\bcu\.? ?(ft|in|m)\b": r"\1^3",
    r"^mpa[ .*·⋅-]?s$": "mPa*s",
    r"^pa[ .*·⋅-]?s$": "Pa*s",
    r"^kg ?/ ?cm\^?[2²]g?$": "kgf/cm^2",
    r"^(?:°|º|deg\.? )([cf])$": r"\1",
    r"m ?\(c\)$": "m",  # ISO 11171's calibrated micrometre
    r"^(m?bar|psi|kpa|mpa) ?\([gd]\)$": r"\1",
    r'^(?:"|″|in\.)$': "in",
    r"/\(?m(?:\^?2|²)[ *·⋅.-]?(h|s|min)\)?$": r"/m^2/\1",  # L/m²h has its hour below the line
}
# ASTM E11's sieve numbers, with their openings in µm.
SIEVES: dict[float, int]
SIEVES = {3.5: 5600, 4: 4750, 5: 4000, 6: 3350, 7: 2800, 8: 2360, 10: 2000, 12: 1700, 14: 1400, 16: 1180, 18: 1000}
SIEVES |= {20: 850, 25: 710, 30: 600, 35: 500, 40: 425, 45: 355, 50: 300, 60: 250, 70: 212, 80: 180, 100: 150}
SIEVES |= {120: 125, 140: 106, 170: 90, 200: 75, 230: 63, 270: 53, 325: 45, 400: 38, 450: 32, 500: 25, 635: 20}
LEAST_SAYBOLT = 32


def spellings(text: str) -> list[str]:
    """What a unit in any letter case may stand for, as pint spells it, from the likeliest."""
    if explain_ambiguity(text):
        return [text]  # so that it is refused as it was typed
    text = re.sub(r"_per_|_| per ", "/", text.strip(), flags=re.IGNORECASE)

    readings = [_respell(text, UNIT_WORDS)]
    for reading in (text, *trade_readings(text)):
        readings.append(_respell(reading, UNIT_WORDS | TRADE_WORDS))
    return [*dict.fromkeys(readings)]


def _respell(text: str, words: dict[str, str]) -> str:
    """Replace these words, and the known phrases, by pint's names for them."""
    spelt = re.sub(r"[^\W\d²³]+", lambda word: words.get(word[0].lower(), word[0]), text)
    for pattern, new in PHRASES.items():
        spelt = re.sub(pattern, new, spelt, flags=re.IGNORECASE)
    return words.get(spelt.lower(), spelt).replace("ftH2O", "foot_H2O")


def _openings(numbers: Any) -> Any:
    """A pan, numbered 0, has none."""
    for number in np.ravel(numbers).tolist():
        if number and number not in SIEVES:
            raise InputError(f"{number:g} mesh is no sieve of ASTM E11, and other series differ. Give its opening.")
    return np.vectorize(lambda number: SIEVES.get(number, 0), otypes=[float])(numbers) / 1e6


def _from_saybolt(seconds: Any) -> Any:
    """By the usual fit to ASTM D2161's table for 100 °F. At 210 °F the same seconds are 0.8 % less."""
    if np.any(np.asarray(seconds) < LEAST_SAYBOLT):
        raise InputError(f"Saybolt's scale starts at {LEAST_SAYBOLT} SUS. Give the viscosity in cSt.")
    centistokes = seconds / 4.6324
    for _ in range(100):
        correction = (1 + 0.03264 * centistokes) / np.polyval([1.646e-5, 23.97e-5, 262.7e-5, 3930.2e-5], centistokes)
        centistokes = (seconds - correction) / 4.6324
    return centistokes / 1e6


# Each with the SI unit that it gives.
SCALES: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "mesh": ("m", _openings),
    "phi": ("m", lambda phi: 1e-3 * np.exp2(np.negative(phi))),
    "SUS": ("m^2/s", _from_saybolt),
}
