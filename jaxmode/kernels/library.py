"""Building the C++ library, and the names of its files.

The build runs this file on its own, so it imports nothing but the standard library.
"""

import contextlib
import hashlib
import importlib.util
import os
import platform
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

FOLDER = Path(__file__).parent
SOURCES = FOLDER / "cpp"
SUFFIX = ".dll" if sys.platform == "win32" else ".so"
IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
# The baseline runs on every CPU of the platform. The loader takes the last that the CPU has.
INSTRUCTION_SETS: dict[str, list[str]] = {"baseline": []}
if IS_X86:
    INSTRUCTION_SETS["avx2"] = ["-mavx2"]
    INSTRUCTION_SETS["avx512"] = ["-mavx512f", "-mavx512dq", "-mavx512bw", "-mavx512vl"]
# Without fused multiply-adds, every build rounds alike and so chooses the same points.
FLAGS = ["-std=c++17", "-O3", "-funroll-loops", "-ffp-contract=off"]
# Vectors never cross the library's boundary, so it does not matter how they are passed.
FLAGS += ["-shared", "-fPIC", "-fvisibility=hidden", "-Wno-psabi"]


def source_digest() -> str:
    """Return a digest of the C++. It is in the files' names, so an outdated build never loads."""
    sources = sorted([*SOURCES.glob("[!.]*.h"), *SOURCES.glob("[!.]*.cc")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


def file_name(instruction_set: str) -> str:
    """Return the name of the library for an instruction set."""
    # With a second dot in its name, nothing takes the file for a Python module.
    return f"selection-{instruction_set}.{source_digest()}{SUFFIX}"


def system_compiler() -> list[str] | None:
    """Return the command of a C++ compiler that works, if any. `CXX` rules out the others."""
    chosen = shlex.split(os.environ.get("CXX", ""))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "trial.cc").write_text("#include <optional>\nstd::optional<int> trial;\n")
        for command in [chosen] if chosen else [["c++"], ["g++"], ["clang++"]]:
            with contextlib.suppress(OSError, subprocess.CalledProcessError):
                arguments = [*FLAGS, "trial.cc", "-o", f"trial{SUFFIX}"]
                subprocess.run([*command, *arguments], cwd=folder, capture_output=True, check=True)
                return command
    return None


def zig_compiler() -> list[str]:
    """Return the command of the compiler in the `ziglang` package."""
    # By default it would use every instruction that this CPU has.
    return [sys.executable, "-m", "ziglang", "c++", "-mcpu=baseline", "-s"]


def build(compiler: Sequence[str], folder: Path, flags: Sequence[str] = ()) -> list[Path]:
    """Compile the library for each instruction set, against the installed jaxlib's headers."""
    jaxlib = importlib.util.find_spec("jaxlib")
    if jaxlib is None or jaxlib.origin is None:
        raise FileNotFoundError("jaxlib, which has XLA's headers, is not installed")
    headers = Path(jaxlib.origin).parent / "include"

    def compile_for(instruction_set: str) -> Path:
        target = folder / file_name(instruction_set)
        # Some systems' compilers aim at a later CPU unless they are told otherwise.
        oldest = ["-march=x86-64"] if IS_X86 and "ziglang" not in compiler else []
        options = [*FLAGS, *oldest, *INSTRUCTION_SETS[instruction_set], *flags]
        paths = ["-isystem", headers, SOURCES / "library.cc", "-o", target]
        subprocess.run([*compiler, *options, *map(str, paths)], check=True)
        return target

    with ThreadPoolExecutor() as pool:
        return list(pool.map(compile_for, INSTRUCTION_SETS))


if __name__ == "__main__":
    # Builds into a folder, with further flags, as `make lint` and `make sanitize` need.
    destination = Path(sys.argv[1])
    destination.mkdir(parents=True, exist_ok=True)
    build(system_compiler() or zig_compiler(), destination, sys.argv[2:])
