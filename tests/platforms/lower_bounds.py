"""Prints constraints for pip that hold each dependency at its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
requirements = "\n".join(sum(project["optional-dependencies"].values(), project["dependencies"]))
for name, version in dict(re.findall(r"(?m)^([\w-]+)>=([\d.]+)", requirements)).items():
    print(f"{name}=={version}")
