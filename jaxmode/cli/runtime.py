"""Setting JAX up for a command, which owns its process."""

import contextlib
import os
import sys
from collections.abc import Iterator

import jax

from jaxmode.drivers.cache import folder, switch_off
from jaxmode.drivers.devices import use_all_cores


def configure_jax(cache: bool) -> None:
    """Use all cores and, if asked, keep compilations for the next run."""
    use_all_cores()
    if not cache:
        switch_off()
    elif not jax.config.values["jax_compilation_cache_dir"] and (own := folder()):
        jax.config.update("jax_compilation_cache_dir", str(own))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Keep standard output clear of what users' functions and their child programs print."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
