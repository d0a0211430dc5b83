"""Checks scalar arguments."""

import math
from typing import Any

import numpy as np

from galahad_trs._arguments.arrays import real_array
from galahad_trs._errors import BadType, BadValue

_Integer = int | np.integer


def number(value: Any, name: str) -> float:
    if isinstance(value, float):
        return value
    if type(value) is int and abs(value) < 2**53:
        return float(value)
    array = real_array(value, name)
    if array.size != 1:
        raise BadValue(name, f"must be one number, not an array of shape {array.shape}")
    return float(array.flat[0])


def flag(value: object, name: str) -> bool:
    if value is False or value is True:
        return value
    if not isinstance(value, int | np.bool_ | np.integer):
        raise BadType(name, f"must be True or False, not {value!r}")
    return bool(value)


def count(value: object, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, _Integer):
        raise BadType(name, f"must be an integer, not {value!r}")
    if value < least:
        raise BadValue(name, f"must be at least {least}, not {value}")
    return int(value)


def finite(value: Any, name: str) -> float:
    result = number(value, name)
    if not math.isfinite(result):
        raise BadValue(name, f"must be finite, not {result}")
    return result


def tolerance(rtol: Any) -> float:
    result = finite(rtol, "rtol")
    if not result > 0:
        raise BadValue("rtol", f"must be positive, not {result}")
    return result
