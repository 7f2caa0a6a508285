"""Keeping the garbage collector away from objects that cannot become garbage."""

import gc
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager


@contextmanager
def lasting_until_exit() -> Iterator[None]:
    """For imports. Searching them for garbage, as they load and again at exit, takes a fifth of a start."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@asynccontextmanager
async def spare_the_collector(_: object) -> AsyncIterator[None]:
    """A run hook. Searching what was set up for garbage would stall a large station that must keep pace."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
