"""The result of a transfer, and how the receivers that failed are named."""

import zlib

import msgpack
import pytest

from braidcast.cli.sending import conclude
from braidcast.client.receipts import Delivery, Receipt, read_result
from braidcast.files.results import Result
from braidcast.protocol.transfer.session import Member


@pytest.mark.parametrize(
    "result",
    [
        b"x",
        zlib.compress(b"\xc1"),
        zlib.compress(msgpack.packb([Result(2, 0, -1, []), [], []])),
        zlib.compress(msgpack.packb([Result(2, 0, 0, []), [["a", 1]], []])),
        zlib.compress(msgpack.packb([Result(2, 0, 0, [], 0, b"xxxx"), [], []])),
    ],
)
def test_a_senseless_result_fails_only_its_receiver(result):
    receipt, fetched, _ = read_result(Member("bad", result=result), 2)
    assert (receipt.failed, fetched, "makes no sense" in receipt.errors[0]) == (2, [], True)


def test_hosts_that_failed_alike_are_named_once_as_a_range(capsys):
    def refused(host):
        cause = (
            f"cannot log in (ssh: connect to host 10.0.0.{host[-1]} port 22: Connection refused)"
        )
        return Receipt(0, 0, 1, (f"{cause}; see that `ssh {host}` works",))

    hosts = [f"svc@gpu{number:02}" for number in range(1, 41)]
    receivers = dict.fromkeys(hosts, Receipt(1, 0, 0, ()))
    receivers |= {host: refused(host) for host in (hosts[6], *hosts[10:14])}
    receivers |= {hosts[20]: Receipt(0, 0, 1, ("svc@gpu21 is full",))}
    assert conclude(Delivery(("f",), 1, 5, 5, receivers, seconds=2), quiet=False) == 1
    output, errors = capsys.readouterr()
    assert "f (5 bytes) to 34 of 40 receivers in 2 s" in output
    assert errors.splitlines() == [
        "braidcast: 6 of 40 receivers did not get everything",
        "  svc@gpu[07,11-14]: cannot log in (ssh: connect to host HOST port 22: Connection refused)"
        "; see that `ssh svc@HOST` works",
        "  svc@gpu21: svc@gpu21 is full",
    ]
