"""What is set on a real connection."""

import socket

import pytest

from braidcast.node.links.tcp import Info, Tcp

MBIT = 1e6 / 8


@pytest.mark.parametrize(
    ("rtt", "rate", "loss", "chosen"),
    [
        (0.0001, None, 0.01, b"reno"),
        (0.02, None, 0, b"bbr"),
        (0.02, 10, 0.001, b"reno"),
        (0.02, 100, 0.001, b"bbr"),
        (0.7, 20, 0, b"reno"),
        (0.7, 20, 0.00001, b"bbr"),
    ],
)
def test_bbr_stays_only_where_reno_might_be_slower(monkeypatch, rtt, rate, loss, chosen):
    seen = Info(1448, round(loss * 10**6), 1448 * 10**6, min_rtt=round(rtt * 1e6))
    monkeypatch.setattr(Tcp, "info", lambda _: seen)
    with socket.socket() as connection:
        try:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"bbr")
        except (OSError, AttributeError):
            pytest.skip("this system offers no BBR")
        tcp = Tcp(connection.fileno())
        tcp.pace(rate * MBIT) if rate else tcp.avoid_bbr()
        control = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, 16)
    assert control.rstrip(b"\0") == chosen
