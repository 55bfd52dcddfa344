"""One libtorrent peer that talks only to the addresses it is given: the yardstick for deliveries.

    torrent_peer.py TORRENT FOLDER OWN_ADDRESS PEER_ADDRESS...

It prints "ready", dials its peers when a line arrives, prints "done" and the monotonic clock once
it has the whole file, and seeds until its input ends. So hashing and starting are not timed.
"""

import os
import select
import sys
import time
from pathlib import Path

import libtorrent as lt

PORT = 6881
PIECE_BYTES = 128 * 1024  # larger ones were slower, even at 1 Gbit/s
POLL_SECONDS, REDIAL_SECONDS = 0.05, 2.0
# No discovery, and TCP rather than uTP, which yields to other traffic by design.
_OFF = ("dht", "lsd", "upnp", "natpmp", "outgoing_utp", "incoming_utp")
SETTINGS = {f"enable_{feature}": False for feature in _OFF} | {
    "min_reconnect_time": 1,
    "max_failcount": 1000,
    "close_redundant_connections": False,
    "unchoke_slots_limit": -1,
    # Rarest first from the start, so that the seed repeats few pieces.
    "suggest_mode": 0,
    "initial_picker_threshold": 0,
    "whole_pieces_threshold": 0,
    "alert_mask": lt.alert_category.status,
}


def make_torrent(file: Path, torrent: Path) -> None:
    files = lt.file_storage()
    lt.add_files(files, str(file))
    made = lt.create_torrent(files, PIECE_BYTES, lt.create_torrent.v1_only)
    lt.set_piece_hashes(made, str(file.parent))
    torrent.write_bytes(lt.bencode(made.generate()))


def join(torrent: str, folder: str, address: str, *peers: str) -> None:
    settings = lt.high_performance_seed() | SETTINGS | {"listen_interfaces": f"{address}:{PORT}"}
    session = lt.session(settings, 0)
    wanted = lt.add_torrent_params()
    wanted.ti, wanted.save_path = lt.torrent_info(torrent), folder
    wanted.flags &= ~(lt.torrent_flags.paused | lt.torrent_flags.auto_managed)
    handle = session.add_torrent(wanted)
    while handle.status().state not in (lt.torrent_status.downloading, lt.torrent_status.seeding):
        time.sleep(POLL_SECONDS)
    print("ready", flush=True)
    input()
    alerts, alerted = os.pipe()
    session.set_alert_fd(alerted)
    done, dial_at, woken = False, 0.0, []
    while sys.stdin not in woken:
        if woken:
            os.read(alerts, 4096)
        session.pop_alerts()
        if time.monotonic() > dial_at:  # with no tracker, a lost neighbour would stay lost
            dial_at = time.monotonic() + REDIAL_SECONDS
            for peer in peers:
                if peer < address:  # one end of each pair dials
                    handle.connect_peer((peer, PORT))
        if not done and (done := handle.status().is_seeding):
            print("done", time.monotonic(), flush=True)
        woken = select.select([sys.stdin, alerts], [], [], REDIAL_SECONDS / 4)[0]


if __name__ == "__main__":
    join(*sys.argv[1:])
