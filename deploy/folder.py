"""A deployment's folder, which may hold an earlier deployment and files that are not ours.

Everything is checked before anything is written. No key is ever deleted.
"""

import itertools
import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from braidcast.deploy.configs import COORDINATOR_FILE, OPERATOR_FILE, write_config
from braidcast.deploy.filenames import choose_files, folded, possible_files
from braidcast.network.atomic import replacing
from braidcast.network.errors import InputError
from braidcast.node.config import Config, CoordinatorConfig, NodeConfig, OperatorConfig
from braidcast.node.configfile import load_config

MARK = "# Written by `braidcast deploy`, which replaces this file while this line is in it.\n"
RETIRED = "retired"

_SECRET = ("/nodes/", f"/{RETIRED}/", f"/{COORDINATOR_FILE}", f"/{OPERATOR_FILE}")


@dataclass
class Changes:
    added: list[str] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)
    retired: dict[str, str] = field(default_factory=dict)  # a config's file → where it is now


class Folder:
    def __init__(self, path: Path, names: Collection[str]) -> None:
        """Read what is there for a network of these nodes."""
        self.path = path
        self._found = _read_configs(path)
        nodes = {file: c.name for file, c in self._found.items() if isinstance(c, NodeConfig)}
        # A config under another name is someone's copy, and none of our business.
        ours = {name: file for file, name in nodes.items() if file in possible_files(name)}
        self._departed = [file for name, file in ours.items() if name not in names]
        self.files = choose_files(names, ours)
        kept = {OPERATOR_FILE, COORDINATOR_FILE, *ours.values()} - set(self._departed)
        self.old = {file: config for file, config in self._found.items() if file in kept}

    @property
    def listening(self) -> dict[str, str]:
        return {c.name: c.listen for c in self.old.values() if isinstance(c, NodeConfig)}

    def write(self, configs: Mapping[str, Config], extras: Mapping[str, bytes]) -> Changes:
        retiring = self._departed + [file for file in self.old if file not in configs]
        self._check(configs, extras, retiring)
        changes = Changes()
        for file in (*configs, *extras):
            (self.path / file).parent.mkdir(parents=True, exist_ok=True)
        self._keep_keys_from_git()
        changes.retired = {file: self._retire(file) for file in retiring}
        for file, config in configs.items():
            if config == self.old.get(file):
                (self.path / file).chmod(0o600)
            else:
                write_config(self.path / file, config)
                (changes.changed if file in self.old else changes.added).append(file)
        for file, content in extras.items():
            with replacing(self.path / file) as draft:
                draft.write_bytes(content)
        return changes

    def _check(
        self, configs: Collection[str], extras: Mapping[str, bytes], retiring: list[str]
    ) -> None:
        for file in (*configs, *extras, ".gitignore", *(f"{RETIRED}/{f}" for f in retiring)):
            _check_place(self.path / file)
        leaving = set(map(folded, retiring))
        for file in configs:
            path = self.path / file
            if path.exists() and file not in self.old and folded(file) not in leaving:
                try:
                    load_config(path, _kind(file))
                    problem = f"{path} is another node's config"
                except InputError as error:
                    problem = str(error)
                raise InputError(f"{problem}; mend it, or move it away to get a new key")
        for file, content in extras.items():
            path, mark = self.path / file, MARK.strip().encode()
            if mark in content.splitlines()[:1] and path.exists() and mark not in path.read_bytes():
                raise InputError(f"{path} is not deploy's own; move it, or choose another --out")

    def _keep_keys_from_git(self) -> None:
        path = self.path / ".gitignore"
        present = path.read_text(errors="replace") if path.exists() else ""
        if missing := [pattern for pattern in _SECRET if pattern not in present.splitlines()]:
            with path.open("a") as file:
                print("\n" * bool(present) + "# Secret keys", *missing, sep="\n", file=file)

    def _retire(self, file: str) -> str:
        suffixes = itertools.chain([""], (f".{number}" for number in itertools.count(2)))
        targets = (f"{RETIRED}/{file}{suffix}" for suffix in suffixes)
        target = next(target for target in targets if not (self.path / target).exists())
        (self.path / target).parent.mkdir(parents=True, exist_ok=True)
        (self.path / file).rename(self.path / target)
        return target


def _read_configs(folder: Path) -> dict[str, Config]:
    nodes = sorted(f"nodes/{path.name}" for path in folder.glob("nodes/*.toml"))
    configs = {}
    for file in (OPERATOR_FILE, COORDINATOR_FILE, *nodes):
        with suppress(InputError):  # it only matters if the file is in the way
            if (folder / file).is_file():
                configs[file] = load_config(folder / file, _kind(file))
    return configs


def _kind(file: str) -> type[Config]:
    if file == OPERATOR_FILE:
        return OperatorConfig
    return CoordinatorConfig if file == COORDINATOR_FILE else NodeConfig


def _check_place(path: Path) -> None:
    try:
        os.fsencode(path)
    except UnicodeEncodeError:
        raise InputError(f"cannot write {path} in this locale; set PYTHONUTF8=1") from None
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: something that is not a file has that name")
    parent = next(parent for parent in path.parents if os.path.lexists(parent))
    if not parent.is_dir():
        raise InputError(f"cannot write {path}: {parent} is not a folder")
    if not os.access(parent, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {parent}: permission denied")
