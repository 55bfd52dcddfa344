"""Capacities and limits that an operator has changed, kept across restarts."""

from pathlib import Path
from typing import Literal, get_args

from pydantic import Field, ValidationError

from braidcast.network.atomic import write_text
from braidcast.network.errors import InputError
from braidcast.node.config import NodeConfig
from braidcast.node.configfile import first_problem
from braidcast.protocol.schema import Model
from braidcast.protocol.terms import Capacity, Limits, LinkTerms, Side


class _LinkChange(Model):
    configured: LinkTerms
    terms: LinkTerms


class _LimitChange(Model):
    configured: Capacity | None
    limit: Capacity | None


class _Stored(Model):
    format: Literal[1] = 1
    links: dict[str, _LinkChange]
    limits: dict[Side, _LimitChange] = Field(default_factory=dict)


class State:
    """A change holds for as long as the config says what it said then. A new deployment wins."""

    def __init__(self, folder: Path | None, config: NodeConfig) -> None:
        """Without a folder, nothing is kept."""
        self._path = folder and folder / "links.json"
        self._config = config
        self._configured = {link.name: link.terms for link in config.links}
        stored = self._read()
        self.terms = self._configured | {
            neighbour: change.terms
            for neighbour, change in stored.links.items()
            if change.configured == self._configured.get(neighbour)
        }
        changed: dict[str, float | None] = {
            side: change.limit
            for side, change in stored.limits.items()
            if change.configured == getattr(config, side)
        }
        self.limits = config.limits.model_copy(update=changed)

    def save(self, terms: dict[str, LinkTerms], limits: Limits) -> None:
        if self._path is None:
            return
        stored = _Stored(
            links={
                name: _LinkChange(configured=self._configured[name], terms=now)
                for name, now in terms.items()
                if now.revision
            },
            limits={
                side: _LimitChange(configured=configured, limit=getattr(limits, side))
                for side in get_args(Side)
                if (configured := getattr(self._config, side)) != getattr(limits, side)
            },
        )
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}") from None
        left_out = set() if stored.limits else {"limits"}
        write_text(self._path, stored.model_dump_json(indent=1, exclude=left_out))

    def _read(self) -> _Stored:
        if self._path is None:
            return _Stored(links={})
        try:
            return _Stored.model_validate_json(self._path.read_bytes())
        except FileNotFoundError:
            return _Stored(links={})
        except OSError as error:
            raise InputError(f"cannot read {self._path}: {error.strerror}") from None
        except ValidationError as error:
            advice = "remove it to go back to the capacities in the config"
            raise InputError(f"{self._path}: {first_problem(error)}; {advice}") from None
