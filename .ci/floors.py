"""Print constraints for pip that hold each of a user's dependencies at its declared floor."""

import re
import tomllib
from pathlib import Path

FOR_DEVELOPERS = {"test", "docs", "lint", "bench"}

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
requirements = list(project["dependencies"])
for extra, needed in project["optional-dependencies"].items():
    if extra not in FOR_DEVELOPERS:
        requirements += needed

for requirement in requirements:
    name, floor = requirement.split(",<")[0].split(">=")
    print(re.sub(r"\[.*\]", "", name), "==", floor)  # A constraint may name no extras.
