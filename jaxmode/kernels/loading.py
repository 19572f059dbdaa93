"""Loading the C++ library, and the choice between it and the plain forms."""

import contextlib
import ctypes
import functools
import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from jaxmode import checks
from jaxmode.kernels import library

PLAIN, NATIVE = "plain", "native"
KERNELS = (
    *("true_first", "places", "smallest", "first_minimum"),
    *("leaders", "ranks", "split_fronts", "merge", "store"),
    *("crowding_distance", "cut_by_crowding", "cut_by_crowding_stepwise", "cut_by_area"),
    *("normalised", "cut_by_shifted_density", "replacements"),
)
_VECTOR_BITS = {"baseline": 128, "avx2": 256, "avx512": 512}
_GUARD = threading.Lock()
# JAX keeps traces apart that were made under different values of it.
_forced = jax.make_user_context()


class Library:
    """The kernels for one instruction set."""

    def __init__(self, instruction_set: str) -> None:
        self.instruction_set = instruction_set
        path = library.FOLDER / library.file_name(instruction_set)
        if not path.is_file():
            raise FileNotFoundError("they were not built, or their source has changed since")
        self.functions = ctypes.CDLL(str(path))
        # The names hold the digest of the source, and thereby so do the keys of cached programs.
        self.targets = {kernel: f"jaxmode-{path.stem}-{kernel}" for kernel in KERNELS}

    def register(self) -> None:
        """Let XLA call the kernels by the names of their `targets`."""
        for kernel, target in self.targets.items():
            handler = jax.ffi.pycapsule(getattr(self.functions, f"jaxmode_{kernel}"))
            jax.ffi.register_ffi_target(target, handler, platform="cpu")

    def try_out(self) -> None:
        """Make a real call, which alone shows whether this XLA accepts the library."""
        mask = jax.device_put(np.array([False, True]), jax.local_devices(backend="cpu")[0])
        call = jax.ffi.ffi_call(self.targets["true_first"], jax.ShapeDtypeStruct((2,), np.int32))
        if jax.device_get(call(mask)).tolist() != [1, 0]:
            raise RuntimeError("a trial call gave a wrong result")


@functools.cache
def load(instruction_set: str) -> Library:
    """Return the library for an instruction set, ready for XLA's calls."""
    found = Library(instruction_set)
    found.register()
    # A new thread is outside of whatever JAX is tracing in this one.
    with ThreadPoolExecutor(1) as pool:
        pool.submit(found.try_out).result()
    return found


def instruction_sets() -> list[str]:
    """Return those that this CPU has, the fastest last."""
    widest = Library("baseline").functions.jaxmode_vector_bits()
    return [name for name in library.INSTRUCTION_SETS if _VECTOR_BITS[name] <= widest]


@functools.cache
def _default() -> Library | None:
    wanted = os.environ.get("JAXMODE_KERNELS") or NATIVE
    if checks.one_of("JAXMODE_KERNELS", wanted, (NATIVE, PLAIN)) == PLAIN:
        return None
    platforms = jax.config.values["jax_platforms"]
    if platforms and "cpu" not in platforms.split(","):
        return None
    # Until JAX has started, it puts registrations off, and a refusal would then stop its start.
    jax.local_devices(backend="cpu")
    try:
        return load(instruction_sets()[-1])
    except (OSError, AttributeError, RuntimeError, ValueError) as error:
        warnings.warn(
            f"jaxmode cannot use its C++ kernels: {error}. The results are the same without them, "
            "but a CPU takes several times as long. Install jaxmode again, with `pip install -v` "
            "to see why a build fails; or set JAXMODE_KERNELS=plain to go without",
            RuntimeWarning,
            stacklevel=1,
        )
        return None


def in_use() -> Library | None:
    """Return the library that CPUs use, or None for the plain forms. This starts JAX."""
    if _forced.value is not None:
        return None if _forced.value == PLAIN else load(_forced.value)
    with _GUARD:
        return _default()


def description() -> str:
    """Say which kernels a CPU runs."""
    found = in_use()
    return PLAIN if found is None else f"{NATIVE} ({found.instruction_set})"


def using(kernels: str) -> contextlib.AbstractContextManager:
    """Return a context in which this thread traces the `PLAIN` forms, or an instruction set's."""
    return _forced(kernels)
