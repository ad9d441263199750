"""Builds the package: setuptools does that, and a wheel also gets the compiled kernels of its platform."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_py import build_py

NOT_FOR_KERNELS = ("cvxpy", "pymetis")
COMPILE = """
import pathlib, sys
from sdpara_core.runtime.native import loader, store
loader.compile_for_package(pathlib.Path(store.__file__).with_name(store.PREBUILT))
"""


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    dependencies = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    needed = [name for name in dependencies if not name.startswith(NOT_FOR_KERNELS)]
    return build_meta.get_requires_for_build_wheel(config_settings) + needed


class BuildWithKernels(build_py):
    def run(self) -> None:
        if not self.editable_mode:  # an earlier build may have left modules and kernels that no longer exist
            shutil.rmtree(Path(self.build_lib, "sdpara_core"), ignore_errors=True)
        super().run()
        if not self.editable_mode:  # a checkout compiles as it runs, because its source changes
            environment = os.environ | {"SDPARA_CHECK_BOUNDS": "0", "PYTHONDONTWRITEBYTECODE": "1"}
            subprocess.run([sys.executable, "-c", COMPILE], cwd=self.build_lib, env=environment, check=True)


class PlatformWheel(bdist_wheel):
    """The kernels belong to a platform, but to no version of Python."""

    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", sysconfig.get_platform().replace("-", "_").replace(".", "_")
