"""A first look at an FMU or a log, and a first scenario for it."""

from __future__ import annotations

import os
import zipfile
from pathlib import Path

from cosim.fmi.bundled import find_fmu
from cosim.starter.writing import Listing, path_from

__all__ = ["Listing", "inspect_file", "starter_scenario"]


def inspect_file(path: str | os.PathLike[str]) -> list[Listing]:
    """What can be driven, read and faulted. None of an FMU's code is run."""
    if _is_fmu(file := find_fmu(path)):
        from cosim.starter.fmu import fmu_listings

        return fmu_listings(file)
    from cosim.starter.log import log_listings

    return log_listings(file)


def starter_scenario(path: str | os.PathLike[str], out: str | os.PathLike[str]) -> str:
    """The text of a scenario that works once it is saved as `out`. An FMU is tried out in a child process."""
    file = find_fmu(path)
    spelt = path_from(Path(out), file) if Path(path).expanduser().exists() else str(path)
    if _is_fmu(file):
        from cosim.starter.fmu import fmu_scenario

        return fmu_scenario(file, spelt)
    from cosim.starter.log import log_scenario

    return log_scenario(file, spelt)


def _is_fmu(file: Path) -> bool:
    if file.suffix.lower() == ".fmu":
        return True
    try:
        with zipfile.ZipFile(file) as archive:
            return "modelDescription.xml" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False
