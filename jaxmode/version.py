"""The release number, and the versions that a result depends on."""

import functools
import platform
from importlib import metadata

__version__ = "0.1.0"


@functools.cache
def versions() -> dict[str, str]:
    """Return the versions of jaxmode, Python and the numerical libraries."""
    libraries = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "moocore")}
    return {"jaxmode": __version__, "python": platform.python_version(), **libraries}
