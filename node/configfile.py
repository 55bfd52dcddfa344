"""Reading a config, with errors that name the file and the key."""

import tomllib
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from braidcast.network.errors import InputError
from braidcast.node.config import Config

C = TypeVar("C", bound=Config)

MAX_CONFIG_BYTES = 16 * 1024 * 1024


def load_config(path: Path, kind: type[C]) -> C:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_CONFIG_BYTES + 1)
        if len(data) > MAX_CONFIG_BYTES:
            raise InputError(f"{path}: a config is at most {MAX_CONFIG_BYTES >> 20} MiB")
        utf16 = data.startswith((b"\xff\xfe", b"\xfe\xff"))
        content = tomllib.loads(data.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (UnicodeDecodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not a TOML config: {error}") from None
    role = kind.model_fields["role"].default
    if content.get("role") != role:
        found = f"is the {content['role']}'s config" if "role" in content else "has no role"
        raise InputError(f'{path} {found}; this command needs one with role = "{role}"')
    if content.get("format", 1) != 1:
        raise InputError(f"{path}: format {content['format']!r} is not one that this version reads")
    try:
        return kind.model_validate(content)
    except ValidationError as error:
        raise InputError(f"{path}: {first_problem(error)}") from None


def first_problem(error: ValidationError) -> str:
    problem = error.errors(include_url=False, include_input=False)[0]
    place = ".".join(map(str, problem["loc"]))
    return f"{place}: " * bool(place) + problem["msg"].removeprefix("Value error, ")
