"""What a heading or a title says that its numbers are, when that is not plainly a capacity."""

import re

from braidcast.network.units import narrow

_WORD = re.compile(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+(?![a-z])|[%$€£]")

_RATES = "capacity cap bandwidth bandwidths bw speed throughput goodput bitrate"
_OTHER_UNITS = "% $ € £ ms us µs μs ns msec usec seconds km mi miles metres meters db dbm usd eur"
_OTHERS = (
    "delay latency lat rtt ping jitter time duration distance dist length len cost price metric "
    "weight hop loss error prob probability reliability availability load utilization utilisation "
    "usage traffic demand volume count year date timestamp vlan mtu port id index x y lon lng "
    "latitude longitude access connectivity latencies "
    "latenz verzögerung entfernung distanz länge kosten gewicht latence délai longueur coût poids "
    "latencia retardo distancia longitud coste costo peso latenza ritardo distanza atraso custo"
)
_MEASURED = "throughput goodput tput measured observed achieved iperf speedtest sent received"
_OCCASIONS = (
    "date datetime time timestamp ts when day week month quarter year hour period epoch start "
    "snapshot run trial sample iteration iter repeat repetition rep round attempt test experiment "
    "measurement measured seed tier scenario protocol stream"
)
_MOMENT = re.compile(
    r"\d{4}[-/]\d\d?(?!\d)|\d\d?([-/.])\d\d?\1(\d{4}|\d\d)(?![\d.])|\d\d?:\d\d(:\d\d)?(?![\w:])"
    r"|1[3-9]\d{8}(\.\d+)?$|(run|trial|test)[ _#-]?\d+$",
    re.IGNORECASE,
)


def names_a_rate(text: str) -> bool:
    return _has(text, _RATES)


def names_something_else(text: str) -> bool:
    """Such as "latency_ms" or "Distance", but not "load capacity"."""
    return has_other_unit(text) or (_has(text, _OTHERS) and not names_a_rate(text))


def has_other_unit(text: str) -> bool:
    """Such as "rate (%)" or "speed_km_h"."""
    return _has(text, _OTHER_UNITS)


def is_measured(heading: str) -> bool:
    return _has(heading, _MEASURED)


def is_occasion(heading: str, value: str) -> bool:
    """Whether a column says when, or under what conditions, a rate was measured."""
    return _has(heading, _OCCASIONS) or bool(_MOMENT.match(value))


def _has(text: str, known: str) -> bool:
    words = {word.lower() for word in _WORD.findall(narrow(text[:200]))}
    return any(word in words or f"{word}s" in words for word in known.split())
