"""An object's fields as JSON. As a script, it opens a pickle before anything has imported iptr, and prints them."""

import dataclasses
import enum
import json
import pickle
import sys

import numpy as np


def fields(value):
    kind = type(value).__name__
    if isinstance(value, enum.Enum):
        return f"{kind}.{value.name} = {value.value}"
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float | np.generic):
        return repr(np.asarray(value).item())
    if isinstance(value, np.ndarray) or hasattr(value, "toarray"):
        return fields((value if isinstance(value, np.ndarray) else value.toarray()).tolist())
    if callable(value):
        return value.__name__
    if kind == "Solver":
        parts = {"names": value.names, "options": value.options, "strategies": value.strategies, "code": repr(value)}
    elif dataclasses.is_dataclass(value):
        parts = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif isinstance(value, Exception):
        parts = vars(value)
    elif hasattr(value, "_asdict"):
        parts = value._asdict()
    elif isinstance(value, dict):
        parts = value
    else:
        parts = dict(enumerate(value)) | {"length": len(value)}
    return {"class": kind} | {str(name): fields(part) for name, part in parts.items()}


if __name__ == "__main__":
    with open(sys.argv[1], "rb") as file:
        objects = pickle.load(file)
    assert all(map(repr, objects))
    print(json.dumps([fields(item) for item in objects]))
