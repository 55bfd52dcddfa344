"""The two ends of a stream of random bytes, for tests that need no files."""

import hashlib
from collections import defaultdict
from random import Random


class Noise:
    """A producer, and for each receiver a consumer that replies with the stream's SHA-256."""

    def __init__(self, size, seed=0):
        self.data, self.offset = Random(seed).randbytes(size), 0
        self.replies, self.lost = defaultdict(bytes), {}
        self.consumed = {}

    def start(self, receivers):
        self.receivers = receivers

    def read(self, limit):
        data = self.data[self.offset : self.offset + limit]
        self.offset += len(data)
        return data or None

    def remaining(self):
        return len(self.data) - self.offset

    def hear(self, receiver, reply):
        self.replies[receiver] += reply

    def lose(self, receiver, reason):
        self.lost[receiver] = reason

    def consumer_for(self, name, reply):
        self.consumed[name] = Checker(self.data, reply)
        return self.consumed[name]

    def progress(self):
        return sum(checker.size for checker in self.consumed.values())

    def served(self):
        digest = hashlib.sha256(self.data).digest()
        return {name for name, reply in self.replies.items() if reply == digest}


class Checker:
    def __init__(self, expected, reply):
        self.size, self.closed = 0, False
        self._expected, self._reply, self._hash = expected, reply, hashlib.sha256()

    def write(self, data):
        assert bytes(data) == self._expected[self.size : self.size + len(data)], "wrong bytes"
        self.size += len(data)
        self._hash.update(data)

    def finish(self):
        assert self.size == len(self._expected), "the stream ended early"
        self._reply(self._hash.digest())

    def close(self):
        self.closed = True
