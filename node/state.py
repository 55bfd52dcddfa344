"""Capacities that an operator has changed, kept across restarts."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from braidcast.network.atomic import write_text
from braidcast.network.errors import InputError
from braidcast.node.configfile import first_problem
from braidcast.protocol.schema import Model
from braidcast.protocol.terms import LinkTerms


class _Change(Model):
    configured: LinkTerms
    terms: LinkTerms


class _Stored(Model):
    format: Literal[1] = 1
    links: dict[str, _Change]


class LinkState:
    """A change holds for as long as the config says what it said then. A new deployment wins."""

    def __init__(self, folder: Path, configured: Mapping[str, LinkTerms]) -> None:
        self._path = folder / "links.json"
        self._configured = configured
        self.terms = dict(configured)
        try:
            stored = _Stored.model_validate_json(self._path.read_bytes())
        except FileNotFoundError:
            return
        except OSError as error:
            raise InputError(f"cannot read {self._path}: {error.strerror}") from None
        except ValidationError as error:
            advice = "remove it to go back to the capacities in the config"
            raise InputError(f"{self._path}: {first_problem(error)}; {advice}") from None
        for neighbour, change in stored.links.items():
            if change.configured == configured.get(neighbour):
                self.terms[neighbour] = change.terms

    def save(self, neighbour: str, terms: LinkTerms) -> None:
        self.terms[neighbour] = terms
        changes = {
            name: _Change(configured=self._configured[name], terms=now)
            for name, now in self.terms.items()
            if now.revision
        }
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}") from None
        write_text(self._path, _Stored(links=changes).model_dump_json(indent=1))
