"""Numbers and names as users write them: in flags, in files, or in Python."""

from collections.abc import Collection
from difflib import get_close_matches
from math import isfinite

from distdm.errors import InputError


def real_number(value: object, what: str) -> float:
    try:
        number = float(str(value).replace("−", "-"))
    except ValueError:
        number = float("nan")
    if not isfinite(number):
        raise InputError(f"{what} must be a number, not '{value}'.")
    return number


def whole_number(value: object, what: str) -> int:
    number = real_number(value, what)
    if not number.is_integer():
        raise InputError(f"{what} must be a whole number, not '{value}'.")
    return int(number)


def one_of(value: object, choices: Collection[str], what: str) -> str:
    """The choice that `value` names, in any letter case and with - or _."""
    by_spelling = {choice.replace("_", "-"): choice for choice in choices}
    name = str(value).strip().lower().replace("_", "-")
    if name in by_spelling:
        return by_spelling[name]
    close = get_close_matches(name, by_spelling, n=1, cutoff=0.7)
    guess = f" Did you mean '{by_spelling[close[0]]}'?" if close else ""
    raise InputError(f"{what} cannot be '{value}'.{guess} Choose from: {', '.join(choices)}.")
