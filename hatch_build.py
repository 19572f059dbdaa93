"""The step of a wheel's build that compiles the C++ kernels."""

import contextlib
import importlib.util
import os
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# Importing it as a part of jaxmode would need jaxmode's dependencies.
_spec = importlib.util.spec_from_file_location(
    "library", Path(__file__).parent / "jaxmode" / "kernels" / "library.py"
)
assert _spec and _spec.loader
library = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(library)


class CompileKernels(BuildHookInterface):
    """Adds the library to the wheel. If it cannot be built, the wheel goes without it."""

    def dependencies(self) -> list[str]:
        """Ask for a compiler from PyPI if the system has none."""
        return [] if library.system_compiler() else ["ziglang>=0.14"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Compile."""
        self.scratch = tempfile.TemporaryDirectory()
        compiler = library.system_compiler() or library.zig_compiler()
        try:
            built = library.build(compiler, Path(self.scratch.name))
        except (OSError, subprocess.CalledProcessError) as error:
            self.app.display_warning(f"jaxmode's C++ kernels were not built: {error}")
            return
        # Python finds the checkout before the installed package, if it is started there.
        with contextlib.suppress(OSError):
            _replace_in_checkout(built)
        if version != "editable":
            build_data["force_include"] |= {str(p): f"jaxmode/kernels/{p.name}" for p in built}
            # The library uses nothing of Python's, so one wheel serves every version.
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data |= {"pure_python": False, "tag": f"py3-none-{platform}"}

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        """Tidy up."""
        self.scratch.cleanup()


def _replace_in_checkout(built: list[Path]) -> None:
    for path in built:
        # Writing over a library would crash a process that has loaded it.
        partial = shutil.copy(path, library.FOLDER / f"{path.name}.{os.getpid()}")
        os.replace(partial, library.FOLDER / path.name)
    for path in library.FOLDER.glob(f"selection-*{library.SUFFIX}"):
        if path.name not in {new.name for new in built}:
            path.unlink()
