"""Checks of arguments, with errors that name the argument and what it allows."""

from __future__ import annotations

import math
import numbers
import struct
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np

from .errors import ArgumentError

MAX_STEPS = 10_000_000
#: Larger values would overflow float32 in a sum of differences.
MAX_MAGNITUDE = 1e30


def refuse(name: str, allowed: str, value: object) -> ArgumentError:
    return ArgumentError(name, f"{name} must be {allowed}, not {value!r}")


def number(
    name: str,
    value: object,
    *,
    least: float | None = None,
    above: float | None = None,
    most: float | None = None,
    below: float | None = None,
    other: str = "",
) -> float:
    """Return `value` as a float if it is finite and within the bounds."""
    result = math.nan
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            result = float(value)
    if (
        abs(result) < 1e300
        and (least is None or result >= least)
        and (above is None or result > above)
        and (most is None or result <= most)
        and (below is None or result < below)
    ):
        return result
    bounds = {">=": least, ">": above, "<=": most, "<": below}
    limits = " and ".join(f"{sign} {at:g}" for sign, at in bounds.items() if at is not None)
    raise refuse(name, f"{other}a finite number {limits}".rstrip(), value)


def single(value: float) -> float:
    """The nearest float32. An automatic value that is rounded so can be pinned in nine digits."""
    return float(struct.unpack("f", struct.pack("f", value))[0]) if 1e-37 < value < 1e37 else value


def number_or_auto(name: str, value: object, **bounds: Any) -> float | None:
    """Like `number`, with None standing for "auto"."""
    if isinstance(value, str) and value == "auto":
        return None
    return single(number(name, value, other='"auto" or ', **bounds))


def optional_number(name: str, value: object, **bounds: Any) -> float | None:
    return None if value is None else number(name, value, **bounds)


def integer(name: str, value: object, least: int, most: int) -> int:
    if (
        isinstance(value, numbers.Integral)
        and not isinstance(value, bool)
        and least <= int(value) <= most
    ):
        return int(value)
    raise refuse(name, f"a whole number from {least} to {most}", value)


def flag(name: str, value: object) -> bool:
    if isinstance(value, bool | np.bool):
        return bool(value)
    raise refuse(name, "true or false", value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    if isinstance(value, str) and value in options:
        return value
    raise refuse(name, "one of " + ", ".join(map(repr, options)), value)


def optional_range(name: str, value: Any) -> tuple[float, float] | None:
    if value is None:
        return None
    try:
        black, white = (
            number(name, end, least=-MAX_MAGNITUDE, most=MAX_MAGNITUDE) for end in value
        )
    except (TypeError, ValueError):
        black = white = 0.0
    if black >= white:
        raise refuse(name, "two finite numbers (black, white) with black < white", value)
    return black, white


def stable_step(step: float, limit: float, scheme: str, cure: str) -> float:
    """Refuse a step beyond the stability limit of `scheme`."""
    if step > limit * (1 + 1e-9):
        raise ArgumentError(
            "step", f"step {step:g} is unstable: the limit of {scheme} is {limit:.6g} here; {cure}"
        )
    return step


def equal_steps(time: float, step: float, work: int = 1) -> tuple[int, float]:
    """Cut `time` into the fewest equal steps of at most `step`; each counts `work` times."""
    if time == 0:
        return 0, 0.0
    needed = time / step if step > 0 else math.inf
    if (needed - 1e-9) * work > MAX_STEPS:
        raise ArgumentError(
            "time",
            f"time {time:g} with step {step:.3g} takes {needed * work:.3g} steps, over the limit "
            f"of 10 million; shorten the time, or use a larger step or another scheme",
        )
    count = max(1, math.ceil(needed - 1e-9))
    return count, time / count
