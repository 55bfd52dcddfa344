"""The handshake's deadline, the proof of a reply's version, and the change of keys."""

import asyncio
import os

import pytest
import zmq
import zmq.asyncio
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from braidcast.node.links import cipher, handshake, listener
from braidcast.node.links.cipher import Cipher
from braidcast.node.links.connection import CONTROL
from braidcast.protocol.errors import VERSION, ProtocolError, WrongVersion
from tests.node.links.test_links import OTHER_SECRET, SECRET, link, talk, until


@pytest.mark.parametrize("frames", [[], [b""], [b"", b"no confirmation"], [b"", b"x", b"x"]])
async def test_a_greeting_that_is_never_confirmed_is_cut_off_and_others_stay(
    pair, monkeypatch, frames
):
    """A recorded greeting is new to a node that has restarted, just as this one is."""
    a, b, proxy = pair
    await link(a, b, proxy.address)
    monkeypatch.setattr(listener, "HANDSHAKE_SECONDS", 0.3)
    recorded = handshake.Caller(SECRET, "a", CONTROL)
    with zmq.asyncio.Context() as context, context.socket(zmq.DEALER) as caller:
        caller.linger, caller.reconnect_ivl = 0, -1
        caller.plain_username, caller.plain_password = recorded.greeting, recorded.mac
        with caller.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
            caller.connect(f"tcp://{b.address}")
            for frame in frames:
                await caller.send(frame)
            async with asyncio.timeout(10):
                await monitor.recv_multipart()
            caller.disable_monitor()
    await talk(a, b)
    assert b.changes == {"a": 2} and not any("refused" in why for why in b.refusals)


async def test_a_confirmed_connection_outlasts_the_deadline(pair):
    a, b, proxy = pair
    await link(a, b, proxy.address)
    ours = b.links._listener
    for connection in [c for lane in b.links.peers["a"].lanes for c in lane]:
        ours._deadlines[connection.tcp.descriptor].cancel()
        ours._expire(connection.tcp)
    await talk(a, b)
    assert b.changes == {"a": 2}


def test_a_version_is_believed_only_with_the_secret_and_for_this_greeting():
    caller, earlier = (handshake.Caller(SECRET, "a", CONTROL) for _ in range(2))
    _, reply = handshake.accept(SECRET, handshake.Greeting.parse(caller.greeting))
    other = VERSION + 1
    for unproved in [
        bytes([other]),
        bytes([other]) + reply[1:],
        handshake.signed_version(OTHER_SECRET, caller.greeting, other),
        handshake.signed_version(SECRET, earlier.greeting, other),
    ]:
        with pytest.raises(
            ProtocolError, match=f"does not prove.* claims wire version {other}"
        ) as e:
            caller.finish(unproved)
        assert not isinstance(e.value, WrongVersion)
    with pytest.raises(WrongVersion, match=f"the peer speaks {other}"):
        caller.finish(handshake.signed_version(SECRET, caller.greeting, other))
    assert caller.finish(reply).received == 1


async def test_a_link_comes_up_after_replies_whose_version_was_changed_on_the_way(pair):
    a, b, proxy = pair
    # A reply is ZeroMQ's header of two bytes, and 81 more.
    proxy.meddle = lambda frame: [frame[:2] + b"\x63" + frame[3:] if len(frame) == 83 else frame]
    b.links.add("a", SECRET, [], first=False)
    added = a.links.add("b", SECRET, [proxy.address], first=True)
    await until(lambda: "claims wire version 99" in (added.problem or ""))
    assert not added.has_wrong_version
    proxy.meddle = lambda frame: [frame]
    await talk(a, b)


@pytest.mark.parametrize(("limit", "value"), [("BYTES_PER_KEY", 300), ("FRAMES_PER_KEY", 3)])
def test_both_ends_change_keys_at_the_same_frame(monkeypatch, limit, value):
    monkeypatch.setattr(cipher, limit, value)
    sender, receiver = Cipher(SECRET, OTHER_SECRET), Cipher(OTHER_SECRET, SECRET)
    messages = [os.urandom(100) for _ in range(10)]
    frames = [sender.encrypt(message) for message in messages]
    assert [receiver.decrypt(frame) for frame in frames] == messages
    assert AESGCM(SECRET).decrypt((2).to_bytes(12), frames[2], None) == messages[2]
    with pytest.raises(InvalidTag):
        AESGCM(SECRET).decrypt((3).to_bytes(12), frames[3], None)
    assert sender.decrypt(receiver.encrypt(b"back")) == b"back"
