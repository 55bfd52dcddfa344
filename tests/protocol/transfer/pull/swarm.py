"""Pull schedulers on simulated lines and disks, with every fault as a method.

Rates are in Mbit/s. Connections take turns on a line, which shares it about as TCP does.
"""

import heapq
import itertools
import math
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from random import Random

from braidcast.protocol.transfer.pieces import Piece, PieceMap, read_batch
from braidcast.protocol.transfer.pull import messages
from braidcast.protocol.transfer.pull.scheduler import PullScheduler

SOURCE = "source"
PIECE_BYTES = 32 * 1024
SEGMENT_BYTES = 16 * 1024
QUEUED_MESSAGES = 64

_DATA, _SPOILED = bytes(PIECE_BYTES), b"!" * 32


def checksum_of(number):
    return number.to_bytes(32)


class Shelf:
    """A store whose digests are its pieces' numbers."""

    def __init__(self, pieces, held=()):
        self.piece_map, self.rotten, self.gone = PieceMap(), set(), set()
        self.pieces, self.shift = pieces, 0  # by which it misnumbers what it passes on
        self.piece_map.want(0, pieces)
        for span in held:
            self.piece_map.hold(*span)

    def read(self, number):
        assert number in self.piece_map.held, "it was asked for what it never offered"
        if number in self.gone:
            return None
        digest = _SPOILED if number in self.rotten else checksum_of(number)
        return Piece(number, digest, _DATA)

    def write(self, piece):
        assert piece.number in self.piece_map.lacking, "a piece was written twice"
        is_right = piece.checksum == checksum_of(piece.number)
        (self.piece_map.hold if is_right else self.piece_map.want)(piece.number, piece.number + 1)


@dataclass
class Line:
    rate: float = math.inf
    busy_until: float = 0.0
    carried: int = 0

    def cross(self, size, now):
        self.carried += size
        self.busy_until = max(self.busy_until, now) + 8e-6 * size / self.rate
        return self.busy_until


@dataclass
class Connection:
    queue: deque = field(default_factory=deque)
    is_down: bool = False


class Node:
    def __init__(self, swarm, name, shelf, up, down, limits):
        self.name, self.shelf, self.up, self.down = name, shelf, Line(up), Line(down)
        self.neighbours, self.finished_at = [], None
        self.disk_seconds, self.hung, self.frozen = 0.0001, None, None
        self._swarm, self._due, self._disk_free_at = swarm, math.inf, 0.0
        rates = (rate * 1e6 / 8 for rate in limits)
        self.pull = PullScheduler(self, self, Random(swarm.random.random()), swarm.now, *rates)

    def send_control(self, neighbour, data):
        return self._swarm.send(self.name, neighbour, "control", data)

    def paths(self, neighbour):
        return self._swarm.paths[frozenset([self.name, neighbour])]

    def send_on_path(self, neighbour, path, *parts):
        data = b"".join(parts)
        if self.shelf.shift:
            response = messages.decode(memoryview(data))
            numbers = ((p.number + self.shelf.shift) % self.shelf.pieces for p in response.pieces)
            pieces = [p._replace(number=n) for p, n in zip(response.pieces, numbers, strict=True)]
            data = messages.encode(response._replace(pieces=pieces))
        lane = path if path in self.paths(neighbour) else "data"
        return self._swarm.send(self.name, neighbour, lane, data)

    def follow(self, on_update):
        on_update(self.shelf.piece_map.take_update())

    def foresee(self, spans):
        pass

    def read(self, spans, size, then):
        self.on_disk(lambda: then(read_batch(self.shelf.read, spans, size)))

    def write(self, pieces, then):
        def job():
            for piece in pieces:
                self.shelf.write(piece)
            bad = [piece.number for piece in pieces if piece.number in self.shelf.piece_map.lacking]
            then(self.shelf.piece_map.take_update(), bad)
            if not self.shelf.piece_map.lacking:
                self.finished_at = self._swarm.now

        self.on_disk(job)

    def on_disk(self, job):
        def unless_hung():
            job() if self.hung is None else self.hung.append(job)

        self._disk_free_at = max(self._disk_free_at, self._swarm.now) + self.disk_seconds
        self._swarm.at(self._disk_free_at, self.do, unless_hung)

    def do(self, action, *arguments):
        if self.frozen is not None:
            self.frozen.append((action, *arguments))
            return
        action(*arguments)
        self._wake_at(self._swarm.now)

    def _wake_at(self, deadline):
        if deadline < self._due:
            self._due = deadline
            self._swarm.at(max(deadline, self._swarm.now) + 0.0002, self._flush, deadline)

    def _flush(self, deadline):
        if deadline == self._due:
            self._due = math.inf
            if self.frozen is None:
                self._wake_at(self.pull.flush(self._swarm.now))


class Swarm:
    def __init__(self, pieces, *, up=math.inf, delay=0.0005, seed=0, limit=math.inf):
        """`up` is the source's line, and `limit` its stated upload."""
        self.pieces, self.delay, self.random, self.now = pieces, delay, Random(seed), 0.0
        self.nodes, self.sites, self.trunks = {}, {}, defaultdict(Line)
        self.far_delay = 0.0  # more, between sites
        self.paths = defaultdict(set)  # the further ones of each pair
        self.networks = {}  # for each path's number: each node's line up, and its line down
        self.sent = Counter()  # bytes, by tail and head
        self._events, self._serials, self._connections = [], itertools.count(), {}
        self.add(SOURCE, [], up=up, held=[(0, pieces)], limits=(limit, math.inf))

    def add(self, name, neighbours=None, *, up=math.inf, down=math.inf, held=(), limits=None):
        shelf, limits = Shelf(self.pieces, held), limits or (math.inf, math.inf)
        neighbours = list(self.nodes) if neighbours is None else neighbours
        node = self.nodes[name] = Node(self, name, shelf, up, down, limits)
        node.finished_at = None if shelf.piece_map.lacking else self.now
        for other in neighbours:
            for u, v in ((name, other), (other, name)):
                self.nodes[u].neighbours.append(v)
                self.nodes[u].pull.add_peer(v, is_source=v == SOURCE)
            self.connect(name, other)
        return node

    def connect(self, u, v):
        """Afresh, so what was on its way is lost. The two ends hear of it a moment apart."""
        for tail, head in ((u, v), (v, u)):
            for lane in ("control", "data", *self.paths[frozenset([u, v])]):
                self._connections[tail, head, lane] = Connection()
            self.at(self.now + self.random.random() * self.delay, self._tell, tail, head)

    def add_network(self, path, rate):
        """Every link so far gets a path of this number, on lines of their own."""
        self.networks[path] = defaultdict(lambda: Line(rate))
        for tail, node in self.nodes.items():
            for head in node.neighbours:
                self.paths[frozenset([tail, head])].add(path)
                self._connections[tail, head, path] = Connection()

    def cut_network(self, path, *, noticed):
        for (tail, head, lane), connection in self._connections.items():
            if lane == path:
                connection.is_down = True
                if noticed:
                    self.paths[frozenset([tail, head])].discard(path)

    def sever(self, u, v):
        for (tail, head, _), connection in self._connections.items():
            connection.is_down |= {tail, head} == {u, v}

    def lose_data(self, u, v):
        """Until they connect afresh, data vanishes from u to v, while requests pass."""
        self._connections[u, v, "data"].is_down = True

    def kill(self, name, *, told):
        node = self.nodes.pop(name)
        node.frozen = []
        for other in filter(None, map(self.nodes.get, node.neighbours)):
            other.neighbours.remove(name)
            if told:
                other.do(other.pull.remove_peer, name)

    def thaw(self, name):
        node = self.nodes[name]
        waiting, node.frozen = node.frozen or [], None
        jobs, node.hung = node.hung or [], None
        for work in (*((job,) for job in jobs), *waiting, (lambda: None,)):
            node.do(*work)

    def at(self, time, action, *arguments):
        heapq.heappush(self._events, (time, next(self._serials), action, arguments))

    def run(self, seconds, until=None):
        """Until these nodes have everything, or all do. Returns whether they have."""
        nodes, end = [self.nodes[name] for name in until or self.nodes], self.now + seconds
        while waiting := next((node for node in nodes if node.finished_at is None), None):
            while waiting.finished_at is None:
                if not self._events or self._events[0][0] > end:
                    self.now = end
                    return False
                self.now, _, action, arguments = heapq.heappop(self._events)
                action(*arguments)
        return True

    def lines_between(self, near, far):
        """Each site has one line each way to the site None, through which it reaches the others."""
        return [self.trunks[ends] for ends in ((near, None), (None, far)) if ends != (None, None)]

    def seconds_at(self, rate):
        return 8e-6 * self.pieces * PIECE_BYTES / rate

    def copies(self, size):
        return size / (self.pieces * PIECE_BYTES)

    def send(self, tail, head, lane, data):
        connection = self._connections[tail, head, lane]
        if len(connection.queue) == QUEUED_MESSAGES:
            return False
        self.sent[tail, head] += len(data)
        connection.queue.append(data)
        if len(connection.queue) == 1:
            self._carry((tail, head, lane), connection, 0)
        return True

    def _carry(self, way, connection, offset):
        tail, head, lane = way
        if connection is not self._connections[way] or not {tail, head} <= self.nodes.keys():
            return
        sites = self.sites.get(tail), self.sites.get(head)
        delay = self.delay if sites[0] == sites[1] else self.delay + self.far_delay
        while connection.queue and offset >= len(connection.queue[0]):
            offset -= len(connection.queue[0])
            self.at(self.now + delay, self._arrive, way, connection, connection.queue.popleft())
        if connection.queue:
            size = min(SEGMENT_BYTES, sum(map(len, connection.queue)) - offset)
            lines = [self.nodes[tail].up, self.nodes[head].down]
            if lane in self.networks:
                lines = [self.networks[lane][tail, "up"], self.networks[lane][head, "down"]]
            elif sites[0] != sites[1]:
                lines += self.lines_between(*sites)
            done = max(line.cross(size, self.now) for line in lines)
            self.at(done, self._carry, way, connection, offset + size)

    def _arrive(self, way, connection, data):
        node = self.nodes.get(way[1])
        if node and connection is self._connections[way] and not connection.is_down:
            node.do(lambda: node.pull.receive(way[0], memoryview(data), self.now))

    def _tell(self, name, other):
        if node := self.nodes.get(name):
            node.do(lambda: other in node.neighbours and node.pull.reconnected(other))
