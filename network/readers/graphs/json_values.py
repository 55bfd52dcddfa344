"""From JSON's and Python's values to attributes, which are text as in every other format."""

import json
from typing import Any

from braidcast.network.errors import InputError
from braidcast.network.readers.common.node_attributes import nested_attributes
from braidcast.network.readers.graphs.graph import Attributes

# Numbers stay as they are spelt: 7 names the same node as "7", and no integer is too long.
DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)

_WRAPPERS = ("data", "attributes", "metadata", "properties")


def flatten(item: Any) -> Attributes:
    """An object's attributes, with those that it wraps in "data" and the like. Null is absent."""
    if not isinstance(item, dict):
        raise InputError('expected an object such as {"source": "A", "target": "B"}')
    if set(map(type, item.values())) == {str}:
        return item
    data: Attributes = {}
    for key, value in item.items():
        if value is None:
            continue
        if not isinstance(value, dict):
            data[key] = as_text(value)
        elif key in _WRAPPERS:
            data = {k: as_text(v) for k, v in value.items() if v is not None} | data
        elif key in ("source", "target"):  # D3 puts the nodes themselves there as it runs
            data[key] = as_text(value.get("id", value.get("index")))
        elif key in ("position", "pos"):  # Cytoscape's, on a screen
            data |= {f"screen {axis}": as_text(value.get(axis)) for axis in ("x", "y")}
    return data


def flatten_node(item: dict[str, Any]) -> Attributes:
    """Also with what inner objects hold, which may be limits: {"bandwidth": {"up": 5}}."""
    data = flatten(item)
    if data is item:
        return data
    nested: dict[str, Any] = {}
    for key, value in item.items():
        if isinstance(value, dict):
            nested |= nested_attributes(value if key in _WRAPPERS else {key: value})
    return {key: as_text(value) for key, value in nested.items()} | data


def as_text(value: Any) -> str:
    """A list is a position, or one of NetworkX's tuple nodes, and is spelt like the latter."""
    if isinstance(value, list | tuple):
        return f"({', '.join(map(_scalar, value))})"
    return _scalar(value)


def _scalar(value: Any) -> str:
    return "…" if isinstance(value, list | tuple | dict) else str(value)
