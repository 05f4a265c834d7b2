"""The error and the warning that users can cause, and the argument checks that raise them."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import SupportsInt


class InputError(ValueError):
    """Something is wrong with the input. The message gives the value, the rule and the remedy."""


class InputWarning(UserWarning):
    """The input was usable, but something in it was skipped, converted or assumed."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """Name the choice nearest to a misspelt word, or else all of them."""
    choices = list(choices)
    close = difflib.get_close_matches(str(word).lower(), choices, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"


def check_choice(name: str, value: object, choices: Iterable[str]) -> str:
    choices = list(choices)
    if value not in choices:
        raise InputError(f"{name}={value!r} is not known; {suggest(value, choices)}")
    return str(value)


def check_number(
    name: str, value: object, *, above: float = -math.inf, least: float = -math.inf, most: float = math.inf
) -> float:
    """Return the value as a float if it is finite, > above, >= least and <= most."""
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    number = _as_float(value)
    if math.isfinite(number) and number > above and least <= number <= most:
        return number
    limits = {"above": above, "at least": least, "at most": most}
    rule = " and ".join(f"{word} {limit:g}" for word, limit in limits.items() if math.isfinite(limit))
    raise InputError(f"{name}={value!r} cannot be used; give a finite number {rule}".rstrip())


def check_count(name: str, value: object, *, least: int = 1, most: int = 10**9) -> int:
    """Return the value as an int if it is a whole number in range; 1e4 will do."""
    if _as_float(value).is_integer() and isinstance(value, SupportsInt) and least <= int(value) <= most:
        return int(value)
    raise InputError(f"{name}={value!r} cannot be used; give a whole number from {least:,} to {most:,}")


def _as_float(value: object) -> float:
    """NaN for whatever is no real number, True and False included."""
    return float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan


def check_seed(seed: object) -> int:
    """Return the seed, or a fresh one for None, so that a result can record what it used."""
    if seed is None:
        import secrets

        return secrets.randbits(53)  # 53 bits survive JSON readers that hold numbers as doubles
    return check_count("seed", seed, least=0, most=2**63 - 1)
