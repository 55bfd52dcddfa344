"""A scenario: one action a line, each after the seconds at which it is to happen."""

import asyncio
import math
import os
import re
import shlex
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from braidcast.client.receipts import Delivery
from braidcast.deploy.emulator.config import lines_of
from braidcast.network.errors import InputError, RunError
from braidcast.network.model import KINDS, Multicast
from braidcast.network.spelling import quote, suggestion
from braidcast.network.terminals import find_node
from braidcast.network.textfile import read_text
from braidcast.network.units import parse_seconds
from braidcast.testbed import changes
from braidcast.testbed.engine import LINE_ACTIONS
from braidcast.testbed.handle import RunningNetwork
from braidcast.testbed.launch import Setup

USAGE = {
    "link": "link U V RATE [KIND]",
    "limit": "limit NODE [upload RATE] [download RATE]",
    "shape": "shape U V [RATE] [KIND] [delay TIME]",
    "cut": "cut U V",
    "heal": "heal U V",
    "kill": "kill NODE",
    "restart": "restart NODE",
    "send": "send PATH...",
    "end": "end",
}
MAX_SECONDS = 30 * 86400

_BEFORE_COMMENT = re.compile(r"""^((?:"[^"]*"|'[^']*'|(?<=\S)#|[^#])*+)""")
_NODES = {"link": 2, "shape": 2, "cut": 2, "heal": 2, "limit": 1, "kill": 1, "restart": 1, "end": 0}
_KEYWORDS = {
    "link": ("capacity", "kind"),
    "shape": ("capacity", "kind", "delay"),
    "limit": ("upload", "download"),
}


@dataclass(frozen=True)
class Action:
    """A call of the handle's method `verb`."""

    verb: str
    arguments: tuple[str, ...]  # nodes, or the paths to send
    keywords: dict[str, Any] = field(default_factory=dict)

    async def apply(self, net: RunningNetwork) -> None:
        if self.verb == "send":
            await net.send(self.arguments)
        elif self.verb != "end":
            await getattr(net, self.verb)(*self.arguments, **self.keywords)


@dataclass(frozen=True)
class Step:
    seconds: float
    action: Action
    place: str  # the file and the line


def parse_action(text: str) -> Action:
    """A scenario's line without its time, such as `shape S A 2M delay 10ms`."""
    return _action(_words(text))


def read_scenario(path: Path, multicast: Multicast, setup: Setup) -> list[Step]:
    """Every line is checked against the network, and against how it is to be run."""
    file, rehearsal = read_text(path), _Rehearsal(multicast, setup, path.parent)
    steps: list[Step] = []
    for number, line in enumerate(file.text.split("\n"), 1):
        try:
            if words := _words(line):
                seconds = _seconds(words[0], steps)
                action = rehearsal.check(_action(words[1:]))
                steps.append(Step(seconds, action, f"{path}, line {number}"))
        except InputError as error:
            raise file.error(error, number) from None
    if not steps:
        raise file.error("the scenario has no events; a line looks like `5 link S A 5M`")
    return steps


async def play(
    net: RunningNetwork,
    steps: Sequence[Step],
    deliver: Callable[[Sequence[str]], Awaitable[Delivery]],
) -> list[Delivery]:
    """Returns at `end`, or else after the last step and transfer, with those that finished.

    A transfer goes on beside the later steps, and waits for the transfer before it.
    """
    deliveries: list[Delivery] = []
    turn = asyncio.Lock()

    async def send(paths: Sequence[str]) -> None:
        async with turn:
            deliveries.append(await deliver(paths))

    transfers: list[asyncio.Task[None]] = []
    try:
        for step in steps:
            await net.sleep(max(0.0, step.seconds - net.seconds))
            if step.action.verb == "send":
                transfers.append(asyncio.create_task(send(step.action.arguments)))
            elif step.action.verb == "end":
                net.note("end")
                break
            else:
                await _apply(step, net)
        else:
            if transfers:
                await asyncio.wait(transfers)
    finally:
        for transfer in transfers:
            transfer.cancel()
        results = await asyncio.gather(*transfers, return_exceptions=True)
    for result in results:
        if isinstance(result, Exception):
            raise result
    return deliveries


async def _apply(step: Step, net: RunningNetwork) -> None:
    try:
        await step.action.apply(net)
    except (InputError, RunError) as error:
        raise RunError(f"{step.place}: {error}") from None


def _words(line: str) -> list[str]:
    """As a shell splits them, but a # starts a comment only at the start of a word."""
    try:
        return shlex.split(_BEFORE_COMMENT.split(line.replace("\N{NO-BREAK SPACE}", " "))[1])
    except ValueError:
        raise InputError("a quotation mark is not closed") from None


def _seconds(word: str, earlier: Sequence[Step]) -> float:
    try:
        seconds = parse_seconds(word, usual_unit="s")
    except InputError:
        seconds = math.inf
    if seconds > MAX_SECONDS:
        raise InputError(
            f"a line starts with its time, from 0 to {MAX_SECONDS} s, not {quote(word)}"
        )
    if earlier and earlier[-1].action.verb == "end":
        raise InputError("nothing can come after `end`")
    if earlier and seconds < earlier[-1].seconds:
        before = earlier[-1].seconds
        raise InputError(f"{seconds:g} s is earlier than the line before it, at {before:g} s")
    return seconds


def _action(words: Sequence[str]) -> Action:
    verb, rest = words[0].lower() if words else "", words[1:]
    if verb not in USAGE:
        hint = suggestion(verb, USAGE) or f"; the actions are {', '.join(USAGE)}"
        raise InputError(f"unknown action {quote(verb)}{hint}")
    nodes = max(1, len(rest)) if verb == "send" else _NODES[verb]
    keywords = _keywords(rest[nodes:], _KEYWORDS.get(verb, ()))
    if len(rest) < nodes or keywords is None or (verb == "link" and "capacity" not in keywords):
        raise InputError(f"expected `{USAGE[verb]}`")
    return Action(verb, tuple(rest[:nodes]), keywords)


def _keywords(words: Sequence[str], known: Sequence[str]) -> dict[str, str] | None:
    """None if the words do not fit. `delay 10 ms`, `delay=10ms` and `--delay 10ms` are the same."""
    found: dict[str, str] = {}
    key = "capacity"
    for word in (part for whole in words for part in whole.split("=") if part):
        if (name := word.lower().removeprefix("--")) in known:
            key = name
            if key in found:
                return None
            found[key] = ""
        elif name in KINDS:
            found["kind"] = name
        else:
            found[key] = f"{found.get(key, '')} {word}".lstrip()
    return found if all(key in known and value for key, value in found.items()) else None


class _Rehearsal:
    """Goes through a scenario's actions before anything starts, to refuse what cannot be done."""

    def __init__(self, multicast: Multicast, setup: Setup, folder: Path) -> None:
        self._network, self._setup, self._folder = multicast.network, setup, folder
        self._source = self._network.names[multicast.source]
        self._started = set(multicast.joined_names())
        self._lines = {line.ends: line for line in lines_of(self._network, self._started, 0.0)}
        self._dead: set[str] = set()

    def check(self, action: Action) -> Action:
        """Returns it with exact names and paths."""
        verb, keywords, unit = action.verb, action.keywords, self._network.unit
        if verb == "end":
            return action
        if verb in LINE_ACTIONS and not (self._setup.emulate or self._setup.simulate):
            raise InputError(changes.why_not(verb))
        if verb in ("link", "limit", "send") and self._source in self._dead:
            raise InputError(f"{verb} needs the source, which is dead by then")
        if verb == "send":
            return replace(action, arguments=tuple(map(self._path, action.arguments)))
        names = tuple(self._node(word, verb) for word in action.arguments)
        if verb in ("link", "limit") and self._dead.issuperset(names):
            raise InputError(f"{verb} cannot reach {' or '.join(names)}: dead by then")
        if verb == "kill":
            self._dead.update(names)
        elif verb == "restart":
            self._dead.difference_update(names)
        elif verb == "limit":
            changes.limit_change(names[0], keywords, unit)
        else:
            line = changes.find_line(self._lines.values(), *names)
            capacity, kind = keywords.get("capacity"), keywords.get("kind")
            if verb == "shape":
                changes.shaped(line, capacity, keywords.get("delay"), kind, unit)
            elif verb == "link":
                change = changes.link_change(line.u, line.v, keywords["capacity"], kind, unit)
                self._lines[line.ends] = changes.changed(line, change)
        return replace(action, arguments=names)

    def _node(self, word: str, verb: str) -> str:
        is_process = verb in ("kill", "restart") and word not in self._network.numbers
        if word == "coordinator" and is_process and self._setup.coordinator:
            return word
        name = self._network.names[find_node(self._network, word)]
        if name not in self._started:
            raise InputError(f"{quote(name)} is not started, since no links join it to the source")
        return name

    def _path(self, word: str) -> str:
        """A relative path starts at the scenario's folder, or else at the current one."""
        for folder in (self._folder, Path()):
            if (folder / word).exists():
                return os.path.join(folder, word)  # noqa: PTH118  (a final / has a meaning)
        raise InputError(f"cannot send {quote(word)}: there is no such file or folder")
