"""Ending a command in good order on Ctrl-C or a request to terminate."""

import signal
from collections.abc import Callable


def on_stop_signals(stop: Callable[[], object]) -> None:
    """Call `stop` in the running event loop at each such signal.

    The handlers stay installed, so that a second Ctrl-C cannot interrupt the hand-back of real chargers.
    """
    import asyncio

    loop = asyncio.get_running_loop()
    handle_stop_signals(lambda: loop.is_closed() or loop.call_soon_threadsafe(stop))


def handle_stop_signals(stop: Callable[[], object]) -> None:
    """Call `stop` as the handler of each such signal."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        # `nohup` asks for a hang-up to be ignored.
        if hasattr(signal, name) and (name != "SIGHUP" or signal.getsignal(signal.SIGHUP) != signal.SIG_IGN):
            signal.signal(getattr(signal, name), lambda *_: stop())
