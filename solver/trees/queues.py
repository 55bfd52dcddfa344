"""Trees that complement each other, found by letting each in turn carry what it could alone.

Data comes at the wanted rate. What a row cannot take queues up at it, and the next tree avoids the
long queues, much as in Garg and Könemann's method. The LP's own prices are 0 on most rows and jump
from round to round, so they find such trees far more slowly.
"""

import numpy as np

from braidcast.solver.trees.cheap import cheap_tree
from braidcast.solver.trees.room import Arcs, Room

_POWER = 3  # of a queue in its row's price: steep enough to bring narrow links into use
_EMPTY = 1e-3  # so that among rows without a queue, the wide ones are cheaper


class Queues:
    def __init__(self, room: Room) -> None:
        self._room = room
        self._waiting = np.zeros(len(room.capacity))  # the time that each row needs to clear

    def next_tree(self, rate: float) -> Arcs:
        room = self._room
        tree = cheap_tree(room, room.lengths((self._waiting + _EMPTY) ** _POWER / room.capacity))
        amount, (rows, counts) = room.rate_alone(tree), room.use(tree)
        self._waiting[rows] += amount * counts / room.capacity[rows]
        self._waiting = np.maximum(self._waiting - amount / rate, 0.0)
        return tree
