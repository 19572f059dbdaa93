"""Traces of jaxmode's own functions, kept for later processes.

JAX's cache saves the compilation, but finds it only by tracing again, which takes seconds.
"""

import contextlib
import hashlib
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax

from jaxmode.drivers import cache
from jaxmode.files.atomic import replacing
from jaxmode.version import versions


def traced_once(
    function: Callable[..., Any], shapes: Sequence[jax.ShapeDtypeStruct], identity: str
) -> Callable[..., Any]:
    """Return a function of arrays that does the same on a CPU, from an earlier trace if any.

    It may run no code but jaxmode's and JAX's. `identity` must tell it from every other function.
    """
    folder = cache.folder()
    if folder is None:
        return function
    settings = {name: value for name, value in jax.config.values.items() if "cache" not in name}
    key = repr((identity, [(s.shape, s.dtype) for s in shapes], settings, versions(), _SOURCES))
    path = folder / f"trace-{hashlib.sha256(key.encode()).hexdigest()}-cache"
    with contextlib.suppress(OSError, zlib.error):
        return jax.export.deserialize(bytearray(zlib.decompress(path.read_bytes()))).call
    try:
        stored = jax.export.export(jax.jit(function), platforms=["cpu"])(*shapes).serialize()
    except ValueError:
        # JAX refuses to store calls of some libraries. Any other error comes up again.
        return function
    with contextlib.suppress(OSError), replacing(path) as file:
        file.write(zlib.compress(stored, 1))
    # By the same way as later, so that JAX's cache knows the program again.
    return jax.export.deserialize(stored).call


def _sources() -> str:
    """Return a digest of the package's files."""
    package, total = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted([*package.glob("[!.]*.py"), *package.glob("*/[!.]*.py")]):
        total.update(path.read_bytes())
    return total.hexdigest()


# As they are on import: after an upgrade or an edit, a running process still has the old code.
_SOURCES = _sources()
