"""Prints pip constraints that hold each requirement in pyproject.toml, the extras' too, at its lower bound."""

import re
import tomllib
from itertools import chain
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in chain(project["dependencies"], *project["optional-dependencies"].values()):
    if match := re.match(r"([\w.-]+)[^;]*?>= *([\w.]+)", requirement):
        print(f"{match[1]}=={match[2]}")
    elif requirement in project["dependencies"]:
        raise SystemExit(f"pyproject.toml: the dependency {requirement!r} needs a lower bound, written with >=")
