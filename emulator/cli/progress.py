"""A run's progress bar, and a paced run's events as they happen."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from charger_drivers.event_kinds import EventKind
from emulator.accounting.events import Event
from emulator.engine.simulation import Simulation
from emulator.reports.terminal import printable
from scenarios.local_times import local_time


@asynccontextmanager
async def show_progress(simulation: Simulation) -> AsyncIterator[None]:
    """A run hook that shows a progress bar on a terminal, and prints a paced run's events as they happen."""
    plan, console = simulation.plan, Console(stderr=True, markup=False, highlight=False, emoji=False)

    def show(event: Event) -> None:
        if event.kind == EventKind.AFTER_CRASH:
            return  # `report_on_real_ports` prints these, with one line for many ports.
        port = "" if event.port is None else f"port {plan.layout.names[event.port]}: "
        when = f"{local_time(event.time_ms, plan.zone):%m-%d %H:%M:%S}"
        console.print(printable(f"{when}  {port}{event.kind}: {event.detail}"), soft_wrap=True)

    if plan.timing.speed:
        simulation.parts.events.listeners.append(show)
    if not console.is_terminal:
        yield
        return
    columns = [TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()]
    with Progress(
        *columns,
        TimeRemainingColumn(),
        console=console,
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(
            plan.name, total=None if plan.timing.open_ended else plan.timing.end_ms - plan.timing.start_ms
        )

        async def follow() -> None:
            while True:
                await asyncio.sleep(0.2)
                now_ms, kwh = simulation.clock.now_ms(), simulation.parts.books.totals()["energy_kwh"]
                text = f"{plan.name}  {local_time(now_ms, plan.zone):%Y-%m-%d %H:%M}  {kwh:,.1f} kWh"
                bar.update(task, completed=now_ms - plan.timing.start_ms, description=text, refresh=True)

        follower = asyncio.create_task(follow())
        try:
            yield
        finally:
            follower.cancel()
