"""Links: who is admitted, what shows on the wire, and how a link comes up again."""

import asyncio
import itertools
import socket
import sys
from contextlib import suppress
from functools import partial

import psutil
import pytest
import zmq
import zmq.asyncio

from braidcast.files.threads import Pool
from braidcast.network.errors import InputError
from braidcast.node.links import dialer, handshake
from braidcast.node.links.connection import CONTROL, DATA, LANES
from braidcast.protocol.errors import VERSION, WrongVersion
from braidcast.protocol.transfer.pieces import HEADER, MAX_BATCH_BYTES, MAX_BATCH_PIECES
from braidcast.protocol.wire import MAX_MESSAGE_BYTES

SECRET, OTHER_SECRET = bytes(range(32)), bytes(range(1, 33))
SO_MAX_PACING_RATE = 47
serials = itertools.count()
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="asks Linux about TCP")


async def until(condition):
    async with asyncio.timeout(10):
        while not condition():
            await asyncio.sleep(0.005)


async def talk(a, b):
    """Until a message has passed on each lane in each direction."""

    def passes(send, to, sender, text):
        if not (is_heard := (sender.name, text) in to.heard):
            send(to.name, text)
        return is_heard

    for sender, to in ((a, b), (b, a)):
        for send in (sender.send_control, sender.send_data):
            await until(partial(passes, send, to, sender, b"hello %d" % next(serials)))


async def link(a, b, *addresses):
    """Only `a` can dial."""
    b.links.add("a", SECRET, [], first=False)
    a.links.add("b", SECRET, addresses, first=True)
    await talk(a, b)


@pytest.fixture(params=["at once", "on the pool"])
def pooled(request, monkeypatch):
    if request.param == "on the pool":
        monkeypatch.setattr(Pool, "wants", lambda _, size: size >= 1000)


async def test_messages_arrive_whole_and_in_order_and_nothing_is_in_the_clear(node, pair, pooled):
    (_, b, proxy), a = pair, node("the caller's name")
    b.links.add(a.name, SECRET, [], first=False)
    a.links.add("b", SECRET, [proxy.address], first=True)
    await until(lambda: a.links.is_connected("b") and b.links.is_connected(a.name))
    longest = max(MAX_MESSAGE_BYTES, MAX_BATCH_BYTES + (MAX_BATCH_PIECES + 1) * HEADER.size)
    messages = [b"", b"plain words", b"plain wo" * (longest // 8), b"plain words"]
    for sender, to in ((a, b), (b, a)):
        for send in (sender.send_control, sender.send_data):
            assert all(send(to.name, message) for message in messages)
            await until(lambda to=to: len(to.heard) == len(messages))
            assert to.heard == [(sender.name, message) for message in messages]
            to.heard.clear()
    wire = b"".join(proxy.calls + proxy.replies)
    assert not any(text in wire for text in (b"plain wo", SECRET, a.name.encode()))
    assert len({bytes(record[-32:]) for record in proxy.calls + proxy.replies}) == 4
    counted = a.links.received_bytes["b"] + b.links.received_bytes[a.name]
    assert counted == pytest.approx(len(wire), abs=2000)


@pytest.mark.parametrize("who", ["no greeting", "nonsense", "stranger", "wrong proof", "replay"])
async def test_a_caller_without_the_secret_is_turned_away_unread(pair, who, monkeypatch):
    a, b, proxy = pair
    calls, new_call = [], handshake.Caller
    monkeypatch.setattr(
        dialer, "Caller", lambda *given: calls.append(new_call(*given)) or calls[-1]
    )
    await link(a, b, proxy.address)
    stranger, fresh = new_call(OTHER_SECRET, "a", 0), new_call(SECRET, "a", 0)
    said = {
        "nonsense": (b"a", b"b"),
        "stranger": (stranger.greeting, stranger.mac),
        "wrong proof": (fresh.greeting, handshake.greeting_mac(OTHER_SECRET, fresh.greeting)),
        "replay": (calls[0].greeting, calls[0].mac),
    }.get(who)
    with zmq.asyncio.Context() as context, context.socket(zmq.DEALER) as caller:
        caller.linger = 0
        if said:
            caller.plain_username, caller.plain_password = said
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        with caller.get_monitor_socket(events) as monitor:
            caller.connect(f"tcp://{b.address}")
            with suppress(zmq.Again):
                await caller.send(b"let me in", zmq.NOBLOCK)
            async with asyncio.timeout(10):
                event, _ = await monitor.recv_multipart()
            caller.disable_monitor()
    assert int.from_bytes(event[:2], "little") == zmq.EVENT_DISCONNECTED
    await talk(a, b)
    assert b.changes == {"a": 2} and all(text.startswith(b"hello") for _, text in b.heard)
    assert who == "no greeting" or b.refusals[0].startswith("refused 127.0.0.1: ")


@pytest.mark.parametrize("from_caller", [True, False])
@pytest.mark.parametrize(
    ("meddle", "passed"),
    [
        (lambda frame: [frame[:-20] + bytes([frame[-20] ^ 1]) + frame[-19:]], 0),
        (lambda frame: [frame, frame], 1),
        (lambda frame: [], 0),
    ],
    ids=["changed", "repeated", "dropped"],
)
async def test_meddling_is_noticed_and_the_link_comes_up_again(
    pair, meddle, passed, from_caller, pooled
):
    a, b, proxy = pair
    await link(a, b, proxy.address)
    sender, to = (a, b) if from_caller else (b, a)
    proxy.meddle = lambda frame: meddle(frame) if len(frame) > 1000 else [frame]
    assert sender.send_data(to.name, bytes(1000)) and sender.send_data(to.name, b"next")
    await until(lambda: min(a.changes["b"], b.changes["a"]) > 2)
    await talk(a, b)
    assert [text for _, text in to.heard if b"hello" not in text] == [bytes(1000)] * passed
    assert len(proxy.calls) == 3


@pytest.mark.parametrize("first", [True, False])
async def test_either_ends_dialling_is_enough(pair, first):
    a, b, _ = pair
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        b.links.add("a", SECRET, [f"127.0.0.1:{closed.getsockname()[1]}"], first=not first)
        a.links.add("b", SECRET, [b.address], first=first)
        await talk(a, b)


async def test_a_call_that_comes_before_the_secret_is_made_again(pair):
    a, b, proxy = pair
    a.links.add("b", SECRET, [proxy.address], first=True)
    await until(lambda: len(proxy.calls) > 2)
    b.links.add("a", SECRET, [], first=False)
    await talk(a, b)


async def test_an_address_counts_only_if_the_right_host_answers(node):
    a, b, wrong = node("a"), node("b"), node("wrong")
    wrong.links.add("a", OTHER_SECRET, [], first=False)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        await link(a, b, a.address, wrong.address, f"127.0.0.1:{mute.getsockname()[1]}", b.address)
    assert (a.changes, wrong.changes, wrong.heard) == ({"b": 2}, {}, [])


async def test_both_may_dial_at_once(pair):
    a, b, _ = pair
    for _ in range(10):
        a.links.add("b", SECRET, [b.address], first=True)
        b.links.add("a", SECRET, [a.address], first=True)
        await talk(a, b)


@pytest.mark.parametrize("by_caller", [True, False])
async def test_a_removed_link_carries_nothing_until_it_is_added_again(pair, by_caller):
    a, b, proxy = pair
    await link(a, b, proxy.address)
    remover, other = (a, b) if by_caller else (b, a)
    remover.links.remove(other.name)
    remover.heard.clear()
    await until(lambda: not other.send_data(remover.name, b"unwanted"))
    assert not (remover.heard or remover.links.is_connected(other.name))
    remover.links.add(other.name, SECRET, [proxy.address] * by_caller, first=True)
    await talk(a, b)


async def test_descriptors_do_not_grow_with_redials(pair, monkeypatch):
    monkeypatch.setattr("braidcast.node.links.link.FIRST_PAUSE_SECONDS", 0.0)
    monkeypatch.setattr(dialer, "HEAD_START_SECONDS", 0.01)
    a, b, proxy = pair
    await link(a, b, a.address, proxy.address)
    before = psutil.Process().num_fds()
    for _ in range(20):
        proxy.cut()
        await talk(a, b)
    await until(lambda: psutil.Process().num_fds() <= before + 8)


async def test_more_silent_addresses_than_sockets_only_delay_a_link(pair, monkeypatch):
    monkeypatch.setattr(dialer, "HEAD_START_SECONDS", 0.001)
    monkeypatch.setattr(dialer, "HANDSHAKE_SECONDS", 0.5)
    a, b, _ = pair
    with socket.create_server(("127.0.0.1", 0), backlog=512) as mute:
        await link(a, b, *[f"127.0.0.1:{mute.getsockname()[1]}"] * 60, b.address)


def test_two_configs_keys_give_one_secret():
    (a, own_a), (b, own_b), (c, _) = ([k.decode() for k in zmq.curve_keypair()] for _ in range(3))
    assert (
        handshake.link_secret(own_a, b)
        == handshake.link_secret(own_b, a)
        != handshake.link_secret(own_a, c)
    )
    with pytest.raises(InputError, match="not anybody's public key"):
        handshake.link_secret(own_a, "0" * 40)


async def test_a_link_says_why_it_is_not_up(node, monkeypatch):
    def resolve(_):
        raise socket.gaierror(-2, "no such name")

    monkeypatch.setattr("braidcast.node.links.addresses.resolve", resolve)
    a, b = node("a"), node("b")
    with socket.socket() as closed, socket.create_server(("127.0.0.1", 0)) as mute:
        closed.bind(("127.0.0.1", 0))
        shut, silent = (f"127.0.0.1:{port.getsockname()[1]}" for port in (closed, mute))
        for addresses, words in [
            ([shut], "its port is closed"),
            ([silent], "says nothing"),
            ([shut, b.address, shut], "does not admit this key"),
            (["b.test:1"], "cannot resolve b.test: no such name"),
        ]:
            added = a.links.add("b", SECRET, addresses, first=True)
            await until(lambda added=added, words=words: words in (added.problem or ""))
            assert not added.is_gone


async def test_both_ends_name_a_later_version(pair, monkeypatch):
    a, b, _ = pair
    new_call, later = handshake.Caller, VERSION + 1

    def call(secret, *given):
        made = new_call(secret, *given)
        made.greeting = bytes([later]) + made.greeting[1:] + b"and more"
        made.mac = handshake.greeting_mac(secret, made.greeting)
        return made

    monkeypatch.setattr(dialer, "Caller", call)
    monkeypatch.setattr(handshake, "check_version", partial(_check_version, later))
    b.links.add("a", SECRET, [], first=False)
    added = a.links.add("b", SECRET, [b.address], first=True)
    await until(lambda: added.has_wrong_version and b.refusals)
    assert f"the peer speaks {VERSION}" in added.problem
    assert f"wrong version: the peer speaks {later}, this is {VERSION}" in b.refusals[0]
    assert not (a.changes or b.changes)


def _check_version(ours, theirs):
    if theirs != ours:
        raise WrongVersion(f"wrong version: the peer speaks {theirs}")


@pytest.mark.parametrize("caller_dies", [True, False])
async def test_a_dead_peer_is_noticed_whichever_end_dialled(pair, caller_dies):
    a, b, _ = pair
    b.links.add("a", SECRET, [a.address], first=False)
    for resting in b.links.peers["a"].dialers:
        resting.stop()
    a.links.add("b", SECRET, [b.address], first=True)
    await talk(a, b)
    dead, other = (a, b) if caller_dies else (b, a)
    assert not other.links.peers[dead.name].is_gone
    dead.close()
    await until(lambda: other.links.peers[dead.name].is_gone)


async def test_callers_with_one_key_are_told_apart_and_forgotten(node):
    b, callers = node("b"), [node("a") for _ in range(3)]
    b.links.on_message = lambda connection, data: connection.send(bytes(data))
    shared = b.links.add("a", SECRET, [], first=False)
    for caller in callers:
        caller.links.add("b", SECRET, [b.address], first=True)
    await until(lambda: [len(lane) for lane in shared.lanes] == [3, 3])
    assert all(caller.send_control("b", b"%d" % caller.port) for caller in callers)
    await until(lambda: all(caller.heard == [("b", b"%d" % caller.port)] for caller in callers))
    for caller in callers:
        caller.close()
    await until(lambda: shared.lanes == [[], []])


async def test_probes_measure_the_rtt_and_replace_what_is_swallowed(node, pair):
    (_, _, proxy), a, b = pair, node("a", 1.0), node("b", 1.0)
    proxy.node = b
    await link(a, b, proxy.address)
    near = a.links.peers["b"]
    proxy.delay = 0.05
    await until(lambda: near.rtt > 0.05)
    before = [near.lanes[lane][-1] for lane in LANES]
    proxy.delay, proxy.meddle = 0, lambda _: []
    await until(lambda: not any(old in near.lanes[old.lane] for old in before))
    proxy.meddle = lambda frame: [frame]
    proxy.cut()
    await talk(a, b)
    assert all(text.startswith(b"hello") for _, text in a.heard + b.heard)


@needs_linux
@pytest.mark.parametrize("from_caller", [True, False])
async def test_the_pace_and_the_counts_outlast_a_reconnect(pair, from_caller):
    a, b, proxy = pair
    await link(a, b, proxy.address)
    near = a.links.peers["b"] if from_caller else b.links.peers["a"]
    near.pace(1e6)
    for _ in range(2):
        await until(lambda: not near.carried().waiting)
        before, old = near.carried(), near.lanes[DATA][-1]
        with socket.fromfd(old.tcp.descriptor, socket.AF_INET, socket.SOCK_STREAM) as connection:
            assert connection.getsockopt(socket.SOL_SOCKET, SO_MAX_PACING_RATE) == 1e6
        assert near.send(CONTROL, bytes(5000))
        assert all(near.send(DATA, bytes(size)) for size in (10, 500_000, 500_000))
        assert near.carried().waiting > 0
        await until(lambda: not near.carried().waiting)
        after = near.carried()
        assert after.delivered - before.delivered == 1_000_010 + 18 + 2 * 25
        assert after.busy_seconds > before.busy_seconds
        proxy.cut()
        await until(lambda old=old: near.lanes[DATA] and old not in near.lanes[DATA])
        await talk(a, b)
        assert near.carried().delivered >= after.delivered
        assert near.carried().busy_seconds >= after.busy_seconds
