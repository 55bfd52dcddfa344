import pytest

from braidcast.network.errors import InputError
from braidcast.network.units import format_rate, parse_rate

RATES = {
    "100 Mbit/s": 1e8,
    "10G": 1e10,
    "2.5 Gbps": 2.5e9,
    "2.01 Gbps": 2_010_000_000,
    "100 Mb/s": 1e8,
    "12 MB/s": 96e6,
    "12 MBps": 96e6,
    "12 MBPS": 12e6,
    "12 mbps": 12e6,
    "64kbps": 64e3,
    "1 Gibit/s": 2**30,
    "1 KiB/s": 8192,
    "10GbE": 1e10,
    "3 megabits per second": 3e6,
    "1e3 bit/s": 1e3,
    "１０\u00a0G": 1e10,
}


@pytest.mark.parametrize("text", RATES)
def test_rate_with_unit(text):
    assert parse_rate(text) == (RATES[text], True)


def test_rate_without_unit():
    assert parse_rate(" 13.5 ") == (13.5, False)
    assert str(parse_rate("-0")[0]) == "0.0"


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("-1 G", "negative"),
        ("NaN", "NaN"),
        ("inf", "infinite"),
        ("1e9999 G", "too large"),
        ("", "not a rate"),
        ("10 GB", "unknown unit"),
        ("5 ms", "unknown unit"),
        ("10³", "unknown unit"),
        ("1,5 G", "not a number"),
    ],
)
def test_bad_rate(text, reason):
    with pytest.raises(InputError, match=reason):
        parse_rate(text)


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (25674987000, "bit/s", "25.675 Gbit/s"),
        (999999999, "bit/s", "1 Gbit/s"),
        (1e8, "bit/s", "100 Mbit/s"),
        (0.5, "bit/s", "0.5 bit/s"),
        (0, "bit/s", "0 bit/s"),
        (13.49999, None, "13.5"),
        (210500, None, "210500"),
        (1e30, None, "no limit"),
    ],
)
def test_format(value, unit, text):
    assert format_rate(value, unit) == text
