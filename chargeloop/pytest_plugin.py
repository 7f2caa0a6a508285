"""The `start_station` fixture. Every pytest run loads this module, so it imports nothing else of ours."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from chargeloop import LiveStation


@pytest.fixture
def start_station() -> Iterator[Callable[..., LiveStation]]:
    """Start emulated EV chargers, with the arguments of `chargeloop.serve`. They stop when the test ends."""
    from chargeloop import serve

    with ExitStack() as stack:

        def start(*arguments: Any, **options: Any) -> LiveStation:
            return stack.enter_context(serve(*arguments, **options))

        yield start
