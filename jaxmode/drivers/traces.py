"""Traces of jaxmode's own functions, kept for later processes.

JAX's cache saves the compilation, but finds it only by tracing again, which takes seconds.
"""

import contextlib
import functools
import hashlib
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax

from jaxmode.drivers import cache
from jaxmode.files.atomic import replacing
from jaxmode.kernels import loading
from jaxmode.kernels.fusion import default_is_cpu
from jaxmode.modelling import compiling
from jaxmode.version import versions


def traced(part: Callable[..., Any], *arguments: Any, **settings: Any) -> Any:
    """Trace `part` as a function of its arguments' leaves, which may be mere shapes.

    The trace is kept unless the arguments hold a user's code. They must then begin with a space,
    and the part must return arrays in plain tuples and dicts.
    """
    leaves, structure = jax.tree.flatten(arguments)
    types = map(jax.typeof, leaves)
    shapes = tuple(jax.ShapeDtypeStruct(t.shape, t.dtype, weak_type=t.weak_type) for t in types)
    if compiling.holds_user_code(arguments) or not default_is_cpu():
        return compiling.jit_of_leaves(part, jax.tree.unflatten(structure, shapes), settings).trace(
            *shapes
        )
    return _jitted(part, structure, shapes, tuple(settings.items())).trace(*shapes)


@functools.lru_cache(64)
def _jitted(part: Any, structure: Any, shapes: tuple, settings: tuple) -> Any:
    def flat(*leaves: jax.Array) -> Any:
        return part(*structure.unflatten(leaves), **dict(settings))

    space, *others = structure.unflatten(shapes)
    described = space.variables.to_json(), space.noisy, jax.tree.structure((space.center, others))
    return jax.jit(traced_once(flat, shapes, repr((part.__name__, settings, described))))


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
    types = [(shape.shape, shape.dtype, shape.weak_type) for shape in shapes]
    library = loading.in_use()
    targets = sorted(library.targets.values()) if library else []
    key = repr((identity, types, settings, versions(), _SOURCES, targets))
    path = folder / f"trace-{hashlib.sha256(key.encode()).hexdigest()}-cache"
    with contextlib.suppress(OSError, zlib.error):
        return jax.export.deserialize(bytearray(zlib.decompress(path.read_bytes()))).call
    allowed = [jax.export.DisabledSafetyCheck.custom_call(target) for target in targets]
    export = jax.export.export(jax.jit(function), platforms=["cpu"], disabled_checks=allowed)
    try:
        stored = export(*shapes).serialize()
    except ValueError:
        # JAX refuses to store calls of some libraries. Any other error comes up again.
        return function
    with contextlib.suppress(OSError), replacing(path) as file:
        file.write(zlib.compress(stored, 1))
    # By the same way as later, so that JAX's cache knows the program again.
    return jax.export.deserialize(stored).call


def code_version() -> str:
    """Return what a trace of the same function is alike under: JAX's and jaxmode's own code."""
    return f"jax-{jax.__version__}-{_SOURCES[:8]}"


def _sources() -> str:
    """Return a digest of the package's files."""
    package, total = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(package.rglob("[!.]*.py")):
        total.update(path.read_bytes())
    return total.hexdigest()


# As they are on import: after an upgrade or an edit, a running process still has the old code.
_SOURCES = _sources()
