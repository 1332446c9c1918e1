"""Prints a constraints file that pins each dependency of the product to its lower bound in pyproject.toml."""

import re
import tomllib
from pathlib import Path

TOOLS = {"test", "dev", "fuzz", "bench"}

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = (requirements for name, requirements in project["optional-dependencies"].items() if name not in TOOLS)
for requirements in project["dependencies"], *extras:
    for requirement in requirements:
        if bound := re.match(r"([\w-]+)(?:\[.*\])?>=([\w.]+)", requirement):
            print(f"{bound[1]}=={bound[2]}")
