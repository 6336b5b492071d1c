"""Put the files that the SDK shares with the library into its wheel and its sdist.

A checkout has links to them, which a package cannot hold, and which git on Windows may not make.
"""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

#: Each place in the SDK, and its source within the library.
SHARED = {
    "sorfd_client/_library/tables": "inputs/tables",
    "sorfd_client/_library/sets/summary.py": "features/sets/summary.py",
}


class SharedFiles(BuildHookInterface):  # type: ignore[misc]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            return
        root = Path(self.root)
        is_sdist = (root / "PKG-INFO").exists()
        for place, in_library in SHARED.items():
            source = root / place if is_sdist else root.parent / "service/sorfd" / in_library
            build_data["force_include"][str(source)] = place
