"""What a heading or a title says that its numbers are, when that is not plainly a capacity."""

import re

from braidcast.network.units import narrow

_WORD = re.compile(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+(?![a-z])|[%$€£]")

_RATES = "capacity capacities cap bandwidth bw speed throughput goodput bitrate"
_COST_UNITS = "ms µs μs msec usec milliseconds seconds km miles metres meters мс км"
_OTHER_UNITS = f"{_COST_UNITS} % $ € £ us ns mi db dbm usd eur pps hz mhz ghz fibres fibers"
_COSTS = (
    "delay latency latencies rtt ping jitter time distance length cost price "
    "latenz verzögerung entfernung distanz länge kosten latence délai longueur coût latencia "
    "retardo distancia longitud coste costo latenza ritardo distanza atraso custo latência "
    "distância afstand vertraging opóźnienie odległość koszt задержка расстояние стоимость"
)
_OTHERS = (
    f"{_COSTS} lat duration dist len metric weight gewicht poids peso вес hop loss error prob "
    "probability reliability availability load utilization utilisation usage traffic demand volume "
    "count year date timestamp vlan mtu port id index x y lon lng latitude longitude access "
    "connectivity score rank priority similarity rssi snr signal etx ttl size packet ospf igp"
)
# Scripts that put no spaces between words, and "bytes" unless they are per second.
_OTHER_TEXT = re.compile(
    r"遅延|距離|コスト|延迟|时延|延遲|距离|成本|지연|거리|비용|bytes\W*+$", re.IGNORECASE
)
_MEASURED = "throughput goodput tput measured observed achieved iperf speedtest sent received"
_OCCASIONS = (
    "date datetime time timestamp ts when day week month quarter year hour period epoch start "
    "snapshot run trial sample iteration iter repeat repetition rep round attempt test experiment "
    "measurement measured seed tier scenario protocol stream direction datum lauf fecha"
)
_MONTHS = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    "|oct(ober)?|nov(ember)?|dec(ember)?"
)
_MOMENT = re.compile(
    r"\d{4}[-/年]\d\d?(?!\d)|\d\d?([-/.])\d\d?\1(\d{4}|\d\d)(?![\d.])"
    r"|\d\d?:\d\d(:\d\d)?(?![\w:])|1[3-9]\d{8}(\d{3})?(\.\d+)?$|20\d\d[01]\d[0-3]\d(?!\d)"
    rf"|(\w\w\w,? )?(\d\d?[ .-]{{0,2}})?({_MONTHS})($|[ .,-]{{1,2}}\d)|(run|trial|test)[ _#-]?\d+$",
    re.IGNORECASE,
)


def names_a_rate(text: str) -> bool:
    return has_word(text, _RATES)


def names_something_else(text: str) -> bool:
    """Such as "latency_ms" or "Distance", but not "load capacity"."""
    is_other = has_word(text, _OTHERS) or bool(_OTHER_TEXT.search(text[:200]))
    return has_other_unit(text) or (is_other and not names_a_rate(text))


def describes_costs(sentence: str) -> bool:
    """Such as "latency between the sites, in ms". In prose, one word alone proves nothing."""
    return has_word(sentence, _COSTS) and has_word(sentence, _COST_UNITS)


def has_other_unit(text: str) -> bool:
    """Such as "rate (%)" or "speed_km_h"."""
    return has_word(text, _OTHER_UNITS)


def is_measured(heading: str) -> bool:
    return has_word(heading, _MEASURED)


def is_occasion(heading: str, value: str) -> bool:
    """Whether a column says when, or under what conditions, a rate was measured."""
    return has_word(heading, _OCCASIONS) or bool(_MOMENT.match(value))


def has_word(text: str, known: str) -> bool:
    """Whether one of its words, perhaps in the plural, is among those in `known`."""
    words = {word.lower() for word in _WORD.findall(narrow(text[:200]))}
    return any(word in words or f"{word}s" in words for word in known.split())
