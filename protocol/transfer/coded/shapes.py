"""How the source cuts the stream into generations, and those into packets."""

import math

from braidcast.protocol.transfer.coded.messages import (
    MAX_GENERATION_BYTES,
    MAX_PACKET_BYTES,
    Shape,
)

UNKNOWN_SECONDS = 30.0  # taken as the length of a stream that does not know its own
ENDING_SECONDS = 2.0  # of data left, from which on a shortfall would leave links idle
MOST_EXCESS = 0.1  # more tells of a fault, which need not come again
SPARE_SECONDS = 0.03  # of data, added to a generation that nothing follows yet
PACKETS = 64  # in a generation, where so many fit
MESSAGE_SECONDS = 6e-4  # that a message costs, besides its bytes
BATCH_DELAY = 0.02  # the part of a stream's time that its last message may take over all hops
MOST_HOPS = 20  # that a flow is taken to have
PIPELINE_PACKETS = 100  # that it takes, about, to fill and to drain a network


def usual_shape(total: int | None, rate: float, nodes: int) -> Shape:
    """The shape that should waste least of a stream of `total` bytes, at `rate` bytes a second.

    Larger packets dilute the headers and the work for each message, but take longer to fill the
    pipeline. The sum of those two losses is least at the root below. A generation of more packets
    loses less to rounding and to cycles, but costs more to code. Its bound in bytes leaves a fast
    stream fewer, and then whole dozens, which two, three or four equal arcs share without rounding.

    Each hop holds a message up for its length, so a network of few `nodes` can afford long ones.
    """
    seconds = UNKNOWN_SECONDS if total is None else max(total, 1) / rate
    best = math.sqrt((PACKETS + rate * MESSAGE_SECONDS) * rate * seconds / PIPELINE_PACKETS)
    packet_bytes = 64 * round(max(256, min(best, rate / 20, MAX_PACKET_BYTES)) / 64)
    packets = min(PACKETS, MAX_GENERATION_BYTES // packet_bytes // 12 * 12)
    batch_bytes = rate * min(max(BATCH_DELAY * seconds / min(nodes, MOST_HOPS), 0.005), 0.05)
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
