"""Which links a paced run stops waiting for."""

import asyncio
from types import SimpleNamespace

import pytest

from charger_drivers.modbus.client import slow_links
from tests.charger_drivers.rig import in_loop


class LinkInALongTurn:
    """One more reply has arrived whenever it is asked, and its turn ends with the twentieth."""

    turns, is_slow, replies = 0, False, 0

    def __init__(self):
        self.served = asyncio.get_running_loop().create_future()

    @property
    def connection(self):
        self.replies += 1
        if self.replies == 20:
            self.served.set_result(None)
        return self


@pytest.mark.parametrize(
    ("check_s", "was_busy", "is_slow"),
    [(0.016, False, True), (0.016, True, False), (0.5, False, False)],
    ids=["idle", "busy", "given no processor time"],
)
@in_loop
async def test_a_link_that_replies_is_not_blamed_for_delays_in_this_process(
    monkeypatch, check_s, was_busy, is_slow
):
    monkeypatch.setattr(
        slow_links, "Stopwatch", lambda: SimpleNamespace(elapsed_s=check_s, was_busy=was_busy)
    )
    link = LinkInALongTurn()
    await slow_links.wait_unless_slow({link: link.served})
    assert (link.is_slow, link.served.done()) == (is_slow, not is_slow)
