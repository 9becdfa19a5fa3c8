"""Units of time and of rate, as they are written in the names of columns."""

import re
from typing import NamedTuple

from fadegym.errors import InputError

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
RATE_UNITS = {
    "bit/s": 1e-6,
    "kbit/s": 1e-3,
    "Mbit/s": 1.0,
    "Gbit/s": 1e3,
    "B/s": 8e-6,
    "kB/s": 8e-3,
    "MB/s": 8.0,
}

_TIME_WORDS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "[u\u00b5\u03bc\ufffd]s|usecs?|micros|microseconds?",
    "ns": "ns|nsecs?|nanos|nanoseconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
}
_RATE = re.compile(
    r"(?<![a-z])(?P<prefix>kilo|mega|giga|[kmg]i?|)(?P<size>bits?|bytes?|b)"
    r"(?P<per> ?/ ?| per | ?p| (?=s))(?P<time>ms|seconds?|sec|s)(?![a-z])",
    re.I,
)
# A unit that follows a number, as in "300 s at 800 kbps", says nothing about the columns.
_QUANTITY = re.compile(r"(?<![\w.])[0-9][0-9.,]* ?[a-z/]+", re.I)


class Unit(NamedTuple):
    """`scale` converts to seconds or to Mbit/s."""

    kind: str
    scale: float


def words(label: str) -> str:
    """A label with the words of `time_ms` or `rateKbps` set apart."""
    return re.sub(r"(?<=[a-z]{3})(?=[A-Z])|_", " ", label)


def units_in(label: str) -> set[Unit]:
    """Every unit that a label names. One that may mean bits or bytes is refused."""
    text = _QUANTITY.sub(" ", words(label))
    found = {Unit("rate", _rate_scale(match)) for match in _RATE.finditer(text)}
    text = _RATE.sub(" ", text)
    for unit, spellings in _TIME_WORDS.items():
        if re.search(rf"(?<![\w/'\ufffd])(?<!per )(?:{spellings})(?![\w/])", text, re.I):
            found.add(Unit("time", TIME_UNITS[unit]))
    return found


def _rate_scale(match: re.Match[str]) -> float:
    written, prefix, size = match[0], match["prefix"].lower(), match["size"].lower()
    if size != "b":
        in_bytes = size.startswith("byte")
    elif not (written.islower() or (written[:-1].isupper() and written[-1] == "S")):
        in_bytes = match["size"] == "B"
    elif match["per"].lower() == "p":
        in_bytes = False  # mbps and MBPS are Mbps that has lost its case.
    else:
        raise InputError(f"the unit {written!r} may mean bits or bytes; write bit/s or byte/s")
    base = 1024 if prefix in ("ki", "mi", "gi") else 1000
    bits = base ** ("kmg".index(prefix[0]) + 1 if prefix else 0) * (8 if in_bytes else 1)
    return bits / (1e3 if match["time"].lower() == "ms" else 1e6)
