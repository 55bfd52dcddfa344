"""How the source cuts the stream into generations, and those into packets."""

import math

from braidcast.protocol.delivery.messages import (
    MAX_PACKET_BYTES,
    MAX_PACKETS,
    MAX_WINDOW_BYTES,
    Shape,
)

MIN_WINDOW = 10  # generations, which the window's bytes must hold
MAX_BATCH_BYTES = 1024 * 1024
UNKNOWN_SECONDS = 30.0  # taken as the length of a stream that does not know its own
ENDING_SECONDS = 2.0  # of data left, from which on a shortfall would leave links idle
MOST_EXCESS = 0.1  # more tells of a fault, which need not come again
SPARE_SECONDS = 0.03  # of data, added to a generation that nothing follows yet


def usual_shape(
    total: int | None, rate: float, receivers: int, nodes: int, coding_speed: float
) -> Shape:
    """The shape that should waste least of a stream of `total` bytes, at `rate` bytes a second.

    A generation of more packets loses less to rounding and to cycles, but has longer headers and
    costs more to code. Larger packets and batches dilute the headers and the work for each message,
    but take longer to fill the pipeline. The constants are fitted to the benchmarks.
    """
    seconds = UNKNOWN_SECONDS if total is None else max(total, 1) / rate
    lost_packets = 0.7 if receivers <= 2 else 1.8  # in each generation
    load = rate * receivers  # what the network as a whole has to decode

    def waste(shape: tuple[int, int]) -> float:
        packets, packet_bytes = shape
        headers = (packets + 40 + 2e-5 * rate * nodes) / packet_bytes
        return headers + lost_packets / packets + 60 * packet_bytes / (rate * seconds)

    shapes = (
        (packets, packet_bytes)
        for packets in (16, 24, 32, 48, 64, 96, MAX_PACKETS)
        for packet_bytes in (64 * round(MAX_PACKET_BYTES / 64 / 2 ** (i / 2)) for i in range(17))
        if packets <= max(16, coding_speed / load)
        and packet_bytes <= min(max(256, rate / 20), MAX_WINDOW_BYTES / MIN_WINDOW / packets)
    )
    packets, packet_bytes = min(shapes, key=waste)
    batch_bytes = min(rate * min(max(seconds / 1000, 0.005), 0.05), MAX_BATCH_BYTES)
    return Shape(packets * packet_bytes, packet_bytes, 0, math.ceil(batch_bytes / packet_bytes))


def fitted(usual: Shape, size: int, rate: float, seconds_left: float, excess: float) -> Shape:
    """The shape for `size` bytes, after which the links have work for `seconds_left`.

    Generations have lately needed an `excess`, as a part of their packets.
    """
    spare_bytes = rate * SPARE_SECONDS
    if size <= min(usual.packet_bytes, spare_bytes / 8):
        return Shape(size, size, 1000, 1)  # one packet, which every arc passes on at once
    # With fewer bytes, the coefficients and the rounding are both best kept near their root.
    packets = min(usual.packets, max(4, round(math.sqrt(size / 8))))
    packet_bytes = min(usual.packet_bytes, 32 * math.ceil(size / packets / 32))
    spare = 0
    if seconds_left <= ENDING_SECONDS:
        spare = 1 + max(packets // 64, round(packets * min(excess, MOST_EXCESS)))
    if not seconds_left:
        spare = min(packets, max(2, spare, round(spare_bytes / packet_bytes)))
    batch = max(1, usual.batch * usual.packet_bytes // packet_bytes)
    return Shape(size, packet_bytes, spare, batch)
