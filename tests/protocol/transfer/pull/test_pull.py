"""The choice of pieces, on simulated lines. Seconds are simulated, so figures repeat exactly."""

import math
from random import Random

import pytest

from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.transfer.pieces import Piece
from braidcast.protocol.transfer.pull import messages as m
from braidcast.protocol.transfer.pull.uploader import PieceCache
from tests.protocol.transfer.pull import fault_runs
from tests.protocol.transfer.pull.swarm import PIECE_BYTES, SOURCE, Swarm

PIECES = 600


def swarm_of(source, *lines, **options):
    swarm = Swarm(PIECES, up=source, **options)
    for number, (up, down) in enumerate(lines):
        swarm.add(f"h{number}", up=up, down=down)
    return swarm


def part_of(swarm, rate, until=None):
    assert swarm.run(600, until)
    return swarm.seconds_at(rate) / swarm.now


def test_equal_hosts_fill_their_lines_and_the_source_repeats_next_to_nothing():
    swarm = swarm_of(20, *[(20, 20)] * 6)
    assert part_of(swarm, 20) > 0.9
    assert swarm.copies(swarm.nodes[SOURCE].up.carried) < 1.1
    assert swarm.copies(sum(swarm.sent.values())) < 1.02 * 6


def test_a_small_change_leaves_a_quick_source_about_once():
    swarm = Swarm(100, up=1000)
    for number in range(4):
        swarm.add(f"h{number}", up=1000, down=1000, held=[(0, 1)])  # as they all hold the list
    assert swarm.run(10)
    assert swarm.copies(swarm.nodes[SOURCE].up.carried) < 1.2


def test_unequal_hosts_use_all_their_uploads():
    swarm = swarm_of(30, *[(up, 50) for up in (20, 10, 10, 5, 5)], delay=0.005)
    assert part_of(swarm, 80 / 5) > 0.9


def test_a_piece_crosses_a_thin_line_once():
    swarm = swarm_of(100, *[(100, 100)] * 6)
    swarm.sites = dict.fromkeys(["h2", "h3", "h4", "h5"], "far")
    swarm.trunks[None, "far"].rate = swarm.trunks["far", None].rate = 20
    assert part_of(swarm, 20) > 0.85
    assert swarm.copies(swarm.trunks[None, "far"].carried) < 1.1


def test_two_sites_swap_what_they_get_over_the_line_of_a_third():
    swarm = Swarm(2 * PIECES, up=200)
    for number in range(6):
        swarm.add(f"h{number}", up=200, down=200)
        swarm.sites[f"h{number}"] = number // 3
    swarm.sites[SOURCE] = 2
    for site in range(3):
        swarm.trunks[None, site].rate = swarm.trunks[site, None].rate = 10
    swarm.add("beside", up=200, down=200)
    swarm.sites["beside"] = 2
    assert part_of(swarm, 10) > 0.9
    assert swarm.copies(swarm.trunks[2, None].carried) < 1.1


@pytest.mark.parametrize(("megabytes_a_second", "kept"), [(10, 31), (64, 65), (1000, 95)])
def test_the_cache_holds_the_last_second_within_its_bounds(megabytes_a_second, kept):
    cache, data = PieceCache(), bytes(2**20)
    for number in range(200):
        cache.add([Piece(number, b"", data)], number / megabytes_a_second)
    assert list(filter(cache.get, range(200))) == list(range(200 - kept, 200))


def test_scattered_pieces_travel_many_to_a_response(monkeypatch):
    swarm, decode, counts = Swarm(4000, up=10_000), m.decode, []

    def count_pieces(data):
        if isinstance(message := decode(data), m.Response):
            counts.append(len(message.pieces))
        return message

    monkeypatch.setattr(m, "decode", count_pieces)
    swarm.add("h", up=10_000, down=10_000, held=[(n, n + 1) for n in range(0, 4000, 2)])
    assert swarm.run(60)
    assert sum(counts) == 2000 and len(counts) < 40


def test_the_hosts_of_a_site_do_not_all_fetch_what_they_hear_of_together():
    swarm = Swarm(PIECES // 2, up=200)
    for number in range(9):
        swarm.add(f"h{number}", up=200, down=200)
        swarm.sites[f"h{number}"] = site = number // 3
        swarm.trunks[None, site].rate = swarm.trunks[site, None].rate = 10
    assert part_of(swarm, 10) > 0.85
    assert max(swarm.copies(swarm.trunks[None, site].carried) for site in range(3)) < 1.1


@pytest.mark.parametrize("quick", [1, 4])
def test_a_slow_host_does_not_hold_the_others_to_its_rate(quick):
    swarm = swarm_of(20, (4, 4), *[(20, 20)] * quick)
    assert part_of(swarm, 20, until=[f"h{n + 1}" for n in range(quick)]) > 1 / 1.15
    assert part_of(swarm, 4) > 0.85


def test_hosts_that_cannot_pass_pieces_on_are_given_few_fresh_ones():
    swarm = swarm_of(10, *[(1, 10), (25, 10)] * 2)
    assert part_of(swarm, 10) > 0.75  # with equal parts for all, it is 0.6


def test_a_hung_disk_stops_nobody_else_and_takes_little():
    swarm = swarm_of(20, *[(20, 20)] * 3)
    swarm.nodes["h0"].hung = []
    assert part_of(swarm, 20, until=["h1", "h2"]) > 0.8
    assert swarm.nodes["h0"].finished_at is None


def test_hosts_that_held_it_supply_a_new_one_together():
    swarm = Swarm(PIECES, up=5)
    for number in range(4):
        swarm.add(f"h{number}", up=10, held=[(0, PIECES)])
    swarm.add("new", down=40)
    assert part_of(swarm, 40) > 0.9
    assert swarm.copies(sum(swarm.sent.values())) < 1.03


def test_a_late_host_catches_up_from_the_others():
    swarm = swarm_of(10, *[(20, 20)] * 3)
    swarm.run(5)
    swarm.add("late", up=20, down=20)
    assert part_of(swarm, 10) > 0.9


@pytest.mark.parametrize("hosts", [1, 3])
def test_equal_networks_add_up(hosts):
    swarm = swarm_of(10, *[(10, 10)] * hosts)
    swarm.add_network(2, 10)
    assert part_of(swarm, 20) > 0.9


def test_a_network_that_is_slow_beside_another_is_spared():
    swarm = Swarm(5 * PIECES, up=5)
    swarm.add("h")
    swarm.add_network(2, 60)
    assert part_of(swarm, 60) > 0.95
    assert swarm.copies(swarm.nodes[SOURCE].up.carried) < 0.03  # its full part is 0.077


@pytest.mark.parametrize("noticed", [False, True])
def test_the_slow_network_takes_over_if_the_quick_one_fails(noticed):
    swarm = swarm_of(5, (5, 5), (5, 5))
    swarm.add_network(2, 60)
    assert not swarm.run(swarm.seconds_at(60) / 2)
    swarm.cut_network(2, noticed=noticed)
    assert swarm.run(0.6 * swarm.seconds_at(5) + 2)


def test_a_long_line_is_filled():
    swarm = swarm_of(10, (10, 10), delay=0.35)
    swarm.run(8)
    before = swarm.nodes[SOURCE].up.carried
    swarm.run(5)
    assert 8e-6 * (swarm.nodes[SOURCE].up.carried - before) / 5 > 0.95 * 10


def test_a_line_on_which_a_piece_takes_half_a_minute_is_not_flooded():
    swarm = Swarm(10, up=8e-6 * PIECE_BYTES / 30)
    swarm.add("h")
    assert part_of(swarm, swarm.nodes[SOURCE].up.rate) > 0.7


@pytest.mark.parametrize(("upload", "download"), [(20, math.inf), (math.inf, 20)])
def test_limits_are_ceilings(upload, download):
    swarm = Swarm(PIECES, up=1000, limit=upload)
    swarm.add("h", limits=(math.inf, download))
    assert 0.9 < part_of(swarm, 20) < 1448 / 1500 * 1.01  # TCP/IP's headers count


def test_a_host_that_may_not_upload_is_asked_for_nothing():
    swarm = swarm_of(50, (50, 50))
    swarm.add("mute", limits=(0, math.inf))
    assert swarm.run(60)
    assert swarm.sent["mute", "h0"] < 0.01 * PIECES * PIECE_BYTES < swarm.sent["h0", "mute"]


@pytest.mark.parametrize("first", [0, 20, 245])  # in the last, a node's only customer falls silent
def test_seeded_faults(first):
    counts = [fault_runs.run(seed) for seed in range(first, first + 20)]
    assert sum(count["faults during a transfer"] for count in counts) > 20


def test_a_damaged_message_is_read_or_refused():
    random, spans, refused = Random(1), [(1, 5), (9, 2**60)], 0
    pieces = [Piece(7, bytes(32), b"abc"), Piece(9, bytes(32), b"")]
    messages = [
        m.Have(spans),
        m.Coming(7, spans),
        m.Request(1, 9, 2, True, 3, spans),
        m.Response(1, 0.5, pieces),
    ]
    for message in messages:
        decoded = m.decode(memoryview(m.encode(message)))
        assert (type(decoded), decoded) == (type(message), message)
    for _ in range(3000):
        data = bytearray(m.encode(random.choice(messages)))
        data[random.randrange(len(data))] = random.randrange(256)
        try:
            m.decode(memoryview(data)[: random.randint(0, 3 * len(data))])
        except ProtocolError:
            refused += 1
    assert 500 < refused < 3000
