"""What coded data needs, which is loaded late: planning does without it, and need not wait."""

import importlib
import os
from collections.abc import Sequence
from functools import cached_property
from random import Random

from braidcast.node.memory import keep_freed_memory
from braidcast.protocol.transfer.coded import messages
from braidcast.protocol.transfer.coded.packets import Arithmetic, Packets
from braidcast.protocol.transfer.pieces import Buffer


def load_data_path() -> None:
    for module in ("coding.generation", "node.inbox"):
        importlib.import_module(f"braidcast.{module}")
    importlib.import_module("braidcast.coding.field").backend()
    messages.adapters()
    keep_freed_memory()


def check_field() -> None:
    """Refuse a wrong choice of arithmetic at the start, not in the middle of a transfer."""
    if os.environ.get("BRAIDCAST_FIELD"):
        importlib.import_module("braidcast.coding.field").backend()


class LateCoder:
    """The arithmetic, which loads NumPy on first use."""

    @cached_property
    def _coder(self) -> Arithmetic:
        from braidcast.coding import generation

        return generation.Coder(Random())

    def empty(self, size: int, packet_bytes: int, *, decoding: bool) -> Packets:
        return self._coder.empty(size, packet_bytes, decoding=decoding)

    def whole(self, pieces: Sequence[Buffer], packet_bytes: int) -> Packets:
        return self._coder.whole(pieces, packet_bytes)
