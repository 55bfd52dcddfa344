"""`braidcast deploy`."""

import shlex
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path

from braidcast.cli.inputs import multicast_of, settings_of, show_notes
from braidcast.cli.terminal import say, warn
from braidcast.deploy.compose import image
from braidcast.deploy.compose.project import (
    compose_file,
    name_line,
    neighbour_table_note,
    page_port_for,
)
from braidcast.deploy.compose.testbed import Testbed
from braidcast.deploy.configs import (
    COORDINATOR_FILE,
    OPERATOR_FILE,
    Place,
    check_names,
    make_configs,
)
from braidcast.deploy.folder import MARK, Changes, Folder
from braidcast.deploy.lan import systemd
from braidcast.deploy.lan.addresses import MAX_PORT, loopback_address
from braidcast.deploy.lan.places import at_addresses, on_hosts, on_loopback
from braidcast.network.errors import InputError
from braidcast.network.spelling import count, some, table
from braidcast.node.config import Timing
from braidcast.node.links.addresses import split_address


def deploy(options: Namespace) -> int:
    if options.base_port is not None and not 0 < options.base_port <= MAX_PORT:
        raise InputError(f"--base-port must be from 1 to {MAX_PORT}")
    if options.emulate and not options.compose:
        raise InputError(
            "--emulate applies only to --compose; on this machine, use `run --emulate`"
        )
    multicast = multicast_of(options)
    settings = settings_of(options, multicast.network)
    names, coordinator = multicast.network.numbers, not options.no_coordinator
    measure = not options.no_measure
    check_names(names)
    spread = bool(options.hosts or (multicast.network.addresses and not options.compose))
    extras: dict[str, bytes] = {}
    if options.compose:
        testbed = Testbed.of(
            multicast, settings, coordinator=coordinator, measure=measure, emulate=options.emulate
        )
        text = compose_file(
            testbed,
            context=image.FOLDER,
            dockerfile="Dockerfile",
            page_port=page_port_for(options.out),
        )
        extras |= image.build_context()
        if note := neighbour_table_note(testbed):
            warn(f"note: {note}")
    try:
        folder = Folder(options.out, names)
        if options.compose:
            name = name_line(options.out / "compose.yaml")
            extras["compose.yaml"] = (MARK + name + text).encode()
        if options.hosts:
            places = on_hosts(options.hosts, names, options.base_port)
        elif spread:
            places = at_addresses(multicast.network, options.base_port)
        else:
            places = on_loopback(names, options.base_port, folder.listening)
        if spread:
            extras |= systemd.unit_files(coordinator=coordinator)
        configs = make_configs(
            multicast,
            settings,
            places,
            folder.files,
            coordinator=coordinator,
            timing=Timing(),
            measure=measure,
            old=folder.old,
        )
        changes = folder.write(configs, extras)
    except OSError as error:
        raise InputError(f"cannot use {error.filename or options.out}: {error.strerror}") from None

    show_notes(multicast.network)
    _note_loopback_among_hosts(places)
    say(*_account(folder, len(configs), changes))
    if spread:
        say("", *_next_on_hosts(folder, places, coordinator))
    if options.compose:
        say("", *_next_with_compose(folder.path))
    elif not spread:
        say("", *_next_on_loopback(folder, coordinator))
    return 0


def _note_loopback_among_hosts(places: Mapping[str, Place]) -> None:
    local = [name for name, p in places.items() if loopback_address(split_address(p.address)[0])]
    if 0 < len(local) < len(places):
        warn(f"note: other machines cannot reach the loopback address of {some(local)}")


def _account(folder: Folder, total: int, changes: Changes) -> list[str]:
    if not folder.old and not changes.retired:
        return [f"Wrote {count(total, 'config')} to {folder.path}. Each holds a secret key."]
    kept = count(total - len(changes.added), "key")
    lines = [f"Deployed to {folder.path} again, and kept {kept}."]
    if changes.added:
        lines.append(f"New, to be started: {', '.join(changes.added)}")
    if changes.changed:
        lines.append(f"Changed, to be restarted: {', '.join(changes.changed)}")
    lines += [f"Retired, to be stopped: {old} is now {new}" for old, new in changes.retired.items()]
    return lines if len(lines) > 1 else [*lines, "No config changed."]


def _next_on_loopback(folder: Folder, coordinator: bool) -> list[str]:
    starts = [f"braidcast node {_word(folder.path / file)} &" for file in folder.files.values()]
    if coordinator:
        starts.append(f"braidcast coordinator {_word(folder.path / COORDINATOR_FILE)} &")
    commands = [*starts, _status(folder.path)]
    return [
        "Start the processes, in any order, and ask for the plan:",
        *(f"  {c}" for c in commands),
    ]


def _next_on_hosts(folder: Folder, places: Mapping[str, Place], coordinator: bool) -> list[str]:
    rows = [["HOST", "CONFIG", "INSTANCE"]]
    rows += [[p.address, folder.files[name], systemd.instance(name)] for name, p in places.items()]
    lines = [
        *table(rows),
        "",
        f"Copy each config, and {systemd.NODE_UNIT}, to its host. There, as root:",
        "  install -D -m 600 CONFIG /etc/braidcast/nodes/INSTANCE.toml",
        f"  install -m 644 {systemd.NODE_UNIT} /etc/systemd/system/",
        "  systemctl enable --now braidcast-node@INSTANCE",
    ]
    if coordinator:
        lines += [
            "On one machine that reaches the source:",
            f"  install -D -m 600 {COORDINATOR_FILE} /etc/braidcast/{COORDINATOR_FILE}",
            f"  install -m 644 {systemd.COORDINATOR_UNIT} /etc/systemd/system/",
            "  systemctl enable --now braidcast-coordinator",
        ]
    return [*lines, "Then ask for the plan:", f"  {_status(folder.path)}"]


def _next_with_compose(folder: Path) -> list[str]:
    return [
        "Start the containers. They make their own keys; the configs are for use without Docker.",
        f"  cd {_word(folder)}",
        "  docker compose up --detach --wait --remove-orphans",
        f"  docker compose exec operator braidcast status {OPERATOR_FILE}",
    ]


def _status(folder: Path) -> str:
    return f"braidcast status {_word(folder / OPERATOR_FILE)} --wait"


def _word(path: Path) -> str:
    """For a shell, and never to be taken for an option."""
    return shlex.quote(f"./{path}" if str(path).startswith("-") else str(path))
