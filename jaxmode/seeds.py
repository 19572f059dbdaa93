"""Seeds, which users give as whole numbers or as JAX keys."""

from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from jaxmode import checks


def checked_seed(seed: Any, name: str = "seed") -> int:
    """Return the seed as a number. A key's two words make it, so `jax.random.key(n)` gives n."""
    if not (_is_typed(seed) or _is_raw(seed)):
        return checks.whole_number(name, seed, 0, checks.MAX_SEED)
    if checks.is_traced(seed):
        raise ValueError(f"{name} is traced; under jit or vmap, use init and step")
    if _is_typed(seed) and seed.ndim:
        raise ValueError(f"{name} must be one key, but has shape {seed.shape}; sweep takes several")
    words = jax.random.key_data(seed) if _is_typed(seed) else seed
    # Other kinds of key have more words.
    high, low = np.asarray(words if len(words) == 2 else jax.random.bits(seed, (2,), np.uint32))
    return int(high) << 32 | int(low)


def checked_seeds(seeds: Any) -> tuple[int, ...]:
    """Return the seeds that a count, a sequence or an array of keys stands for."""
    if _is_typed(seeds) and not seeds.ndim:
        raise ValueError("seeds is a single key; pass jax.random.split(key, count)")
    if not np.iterable(seeds):
        return tuple(range(checks.whole_number("seeds", seeds, 1, checks.MAX_SEEDS)))
    listed = seeds if isinstance(seeds, range) else list(seeds)
    checks.whole_number("the number of seeds", len(listed), 1, checks.MAX_SEEDS)
    return tuple(checked_seed(seed, "a seed in seeds") for seed in listed)


def key_data(seeds: Iterable[int]) -> np.ndarray:
    """Return the raw key of each checked seed."""
    return np.array([divmod(seed, 2**32) for seed in seeds], np.uint32)


def _is_typed(value: Any) -> bool:
    return isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


def _is_raw(value: Any) -> bool:
    return getattr(value, "shape", None) == (2,) and value.dtype == np.uint32
