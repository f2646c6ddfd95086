"""Units as labels: writing one beside a name, and telling whether two spellings mean the same. Nothing is converted."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

#: The parameters of a distribution that have the unit of its values.
_IN_THE_UNIT = {"mean", "std", "median", "characteristic", "nominal", "value"}
_IN_THE_UNIT |= {"lower", "upper", "mode", "location", "scale", "shift"}

_PREFIXES = {("", ""): 1.0, ("k", "kilo"): 1e3, ("M", "mega"): 1e6, ("G", "giga"): 1e9, ("d", "deci"): 0.1}
_PREFIXES |= {("c", "centi"): 1e-2, ("m", "milli"): 1e-3, ("μ", "micro"): 1e-6, ("u", "micro"): 1e-6}
_PREFIXES |= {("n", "nano"): 1e-9}
#: The units that take a prefix: their symbol and their names, and what they are in those before them.
_METRIC = {
    "m metre meter": None,
    "g gram": None,
    "s second sec": None,
    "rad radian": None,
    "N newton": "kg m/s2",
    "Pa pascal": "N/m2",
    "J joule": "N m",
    "W watt": "J/s",
    "Hz hertz": "1/s",
    "ε strain": "1",
}
_OTHERS = {
    "none dimensionless unitless": "1",
    "% percent pct": "0.01",
    "‰ permille": "0.001",
    "t tonne": "1000 kg",
    "kgf kp": "9.80665 N",
    "tf": "1000 kgf",
    "bar": "100 kPa",
    "in inch inches": "25.4 mm",
    "ft foot feet": "12 in",
    "lbf lb": "0.45359237 kgf",
    "kip": "1000 lbf",
    "psi": "lbf/in2",
    "ksi": "kip/in2",
    "psf": "lbf/ft2",
    "ksf": "kip/ft2",
    "min minute": "60 s",
    "h hr hour": "60 min",
    "d day": "24 h",
    "a y yr year": "365.25 d",
    "° deg degree": None,
    "°C degC celsius C": None,
    "°F degF fahrenheit": None,
    "K kelvin": None,
}
_SUPERSCRIPTS = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻]+")
_NUMBER = r"\d+(?:\.\d+)?"
_FACTOR = re.compile(
    rf"[\s*·⋅∙•×.-]*+(?:(?P<slash>/|per\b)|(?:(?P<number>{_NUMBER}(?:[eE][+-]?\d+)?)|(?P<word>°?[^\W\d]+|[°%‰]))"
    rf"(?:(?(word)\^?|\^)(?P<power>[+-]?{_NUMBER}))?)"
)
#: A force and a length that are written as one word, as in kNm.
_MOMENT = re.compile(r"([kMG]?N|kip|lbf?|kgf?)([cm]?m|ft|in)", re.IGNORECASE)
_LONGEST_UNIT = 80  # characters; a longer text is compared as it stands
_LONGEST_SYMBOL = 3  # a longer word, such as "Moles", has no prefix whose letter case matters


class _Meaning(NamedTuple):
    """A unit as a multiple of powers of base units. A word that is not known is a base unit of its own."""

    log_size: float
    powers: Mapping[str, float]
    is_known: bool = True


def with_unit(name: str, units: Mapping[str, str]) -> str:
    """Return "fc [MPa]" for an input that has a unit, and "fc.mean [MPa]" for a parameter that shares it."""
    owner, _, parameter = name.rpartition(".")
    unit = units.get(name) or (parameter in _IN_THE_UNIT and units.get(owner))
    return f"{name} [{unit}]" if unit else name


def same_unit(first: str, second: str) -> bool:
    """Return whether a number means the same in both, as in MPa and N/mm², but not in MPa and mPa."""
    a, b = _meaning(first, _known()), _meaning(second, _known())
    return a.powers == b.powers and math.isclose(a.log_size, b.log_size, abs_tol=1e-9)


def is_known_unit(text: str) -> bool:
    """Return whether a text is made of known units and powers of ten, as "10³ kN" is and "28 d" is not."""
    return _meaning(text, _known()).is_known


def is_geometric(unit: str) -> bool:
    """Return whether it is a length, or a power of one, such as an area."""
    powers = _meaning(unit, _known()).powers
    return list(powers) == ["m"] and powers["m"] > 0


@cache
def _known() -> dict[str, _Meaning]:
    """Return the meaning of each symbol and name."""
    known: dict[str, _Meaning] = {}
    for spellings, definition in (_METRIC | _OTHERS).items():
        symbol, *names = spellings.split()
        unit = _Meaning(0.0, {symbol: 1.0}) if definition is None else _meaning(definition, known)
        for (letter, prefix), size in _PREFIXES.items() if spellings in _METRIC else [(("", ""), 1.0)]:
            words = [letter + symbol, *(prefix + name for name in names)]
            known |= dict.fromkeys(words, _Meaning(unit.log_size + math.log(size), unit.powers))
    return known


def _meaning(text: str, known: Mapping[str, _Meaning]) -> _Meaning:
    """Read a product of powers. All that follows a slash divides, as in W/m2K."""
    text = _plain(text)
    log_size, is_known, sign, position = 0.0, True, 1, 0
    powers: dict[str, float] = defaultdict(float)
    while position < len(text):
        factor = _FACTOR.match(text, position)
        if not factor or len(text) > _LONGEST_UNIT or not 0 < float(factor["number"] or 1) < math.inf:
            return _Meaning(0.0, {text.replace(" ", ""): 1.0}, is_known=False)
        position = factor.end()
        sign = -1 if factor["slash"] else sign
        power = sign * float(factor["power"] or 1)
        number = float(factor["number"] or 1)
        parts = [(_Meaning(math.log(number), {}, is_known=math.log10(number).is_integer()), power)]
        if word := factor["word"]:
            moment = None if word in known else _MOMENT.fullmatch(word)
            words = [(moment[1], sign), (moment[2], power)] if moment else [(word, power)]  # kNm2 is kN·m²
            parts = [(_word(each, known), own) for each, own in words]
        for part, own in parts:
            log_size += own * part.log_size
            is_known &= part.is_known
            for base, exponent in part.powers.items():
                powers[base] += own * exponent
    return _Meaning(log_size, {base: power for base, power in powers.items() if power}, is_known)


def _plain(text: str) -> str:
    """Return a unit without brackets and typography, and with ^ before each superscript. A dash becomes nothing."""
    text = _SUPERSCRIPTS.sub(r"^\g<0>", text.replace("**", "^").replace("º", "°"))
    text = re.sub("[−–—]", "-", unicodedata.normalize("NFKC", text))
    text = re.sub(r"[\[\](){}$]", "", text)
    return re.sub(r"\s*\^\s*", "^", text).replace("° ", "°").replace("deg ", "deg").strip(" .-")


def _word(word: str, known: Mapping[str, _Meaning]) -> _Meaning:
    """Look a word up. Its letter case is passed over only if it is no unit as it stands: MPA and mpa are MPa."""
    folded = word.casefold()
    for spelling in (word, folded, *(name for name in known if name.casefold() == folded)):
        if spelling in known:
            return known[spelling]
    singular = folded.removesuffix("s")
    if len(singular) > 1 and singular in known:
        return known[singular]
    keeps_prefix = len(word) <= _LONGEST_SYMBOL and word.startswith("M")
    return _Meaning(0.0, {word if keeps_prefix else singular: 1.0}, is_known=False)
