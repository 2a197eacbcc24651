"""Compiles the FMUs of `fmus/` into the wheel, and tags the wheel for its platform."""

import runpy
import shutil
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

BUILT = "cosim/fmi/built"
# Importing it would import cosim, whose dependencies a build does not have.
building = runpy.run_path(str(Path(__file__).parent / "cosim" / "fmi" / "building.py"))


class FmuHook(BuildHookInterface):
    scratch: str | None = None

    def dependencies(self) -> list[str]:
        return [] if building["system_compiler"]() else ["ziglang>=0.13"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version != "editable":
            self.scratch = tempfile.mkdtemp()
        for folder in building["model_folders"](Path(self.root, "fmus")):
            target = Path(self.scratch or Path(self.root, BUILT), f"{folder.name}.fmu")
            building["build_fmu"](folder, target)
            if self.scratch:
                build_data["force_include"][str(target)] = f"{BUILT}/{target.name}"
        # The libraries don't link to Python, so one wheel serves all its versions.
        system = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        native = "arm64" if building["PLATFORM"].startswith("aarch64") else "x86_64"
        build_data["tag"] = "py3-none-" + system.replace("universal2", native)
        build_data["pure_python"] = False

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        if self.scratch:
            shutil.rmtree(self.scratch, ignore_errors=True)
