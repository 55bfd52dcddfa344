"""Which line is named as the limit, when no node was busy."""

from types import SimpleNamespace

import pytest

from braidcast.client.bottleneck import BottleneckFinder
from braidcast.protocol.transfer.session import Status
from braidcast.protocol.transfer.usage import Usage

SHARED = {("S", "a"): 500, ("S", "b"): 500, ("a", "b"): 500, ("b", "a"): 500}


def limit_of(seconds, links, awaiting_peers=0.1):
    """For receivers that finish after so many seconds, and await each other for that part."""
    members = [SimpleNamespace(name=name, finished_at=end) for name, end in seconds.items()]
    finder = BottleneckFinder(SimpleNamespace(receivers=members), is_pulled=True)
    for now in range(max(seconds.values()) + 1):
        usage = Usage(clock=1000 * now, awaiting_peers=int(1000 * now * awaiting_peers))
        for member in members:
            member.status = Status(received=now, usage=usage)
            member.is_active = now < member.finished_at
        finder.observe(usage)
    return finder.find("S", links, {})


@pytest.mark.parametrize(
    ("seconds", "links", "awaiting_peers", "expected"),
    [
        ({"a": 10, "b": 10}, SHARED, 0.1, ("S", "upload")),
        ({"a": 2, "b": 10}, SHARED, 0.1, ("b", "download")),
        ({"a": 10, "b": 10}, SHARED, 0.9, None),  # both downloads may be thin
        ({"a": 2, "b": 10}, {("S", "a"): 1000, ("S", "b"): 1000}, 0, None),  # or a link to b
    ],
)
def test_a_line_is_named_only_if_no_other_can_be_the_cause(
    seconds, links, awaiting_peers, expected
):
    assert limit_of(seconds, links, awaiting_peers) == expected
