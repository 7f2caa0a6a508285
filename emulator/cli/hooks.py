"""What the terminal does while a run goes on: warnings, progress, events, signals and the traffic log."""

import asyncio
import signal
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from charger_drivers.traffic import TrafficLog
from emulator.accounting.calendar import local_time
from emulator.accounting.events import Event
from emulator.accounting.result_files import TRAFFIC_NAME
from emulator.accounting.writing import writing
from emulator.engine.simulation import Simulation
from emulator.reports.console import print_warnings
from emulator.reports.measures import printable


@asynccontextmanager
async def stop_on_signals(simulation: Simulation) -> AsyncIterator[None]:
    """A run hook that stops the run on Ctrl-C or a request to terminate.

    The handlers stay installed afterwards, so that a second Ctrl-C cannot interrupt the writes that set real
    ports to their safe current.
    """
    loop = asyncio.get_running_loop()

    def stop(*_: object) -> None:
        if not loop.is_closed():
            loop.call_soon_threadsafe(simulation.stop)

    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        # `nohup` asks for a hang-up to be ignored.
        if hasattr(signal, name) and (name != "SIGHUP" or signal.getsignal(signal.SIGHUP) != signal.SIG_IGN):
            signal.signal(getattr(signal, name), stop)
    yield


@asynccontextmanager
async def show_warnings(simulation: Simulation) -> AsyncIterator[None]:
    """A run hook that prints how the input files were interpreted, and the run's warnings."""
    plan = simulation.plan
    for each in (plan.log, plan.carbon, plan.price):
        if each is not None and each.source:
            lines = [f"Read {each.source.name}:", *each.source.findings]
            typer.echo("\n  ".join(map(printable, lines)), err=True)
    print_warnings(said := simulation.warnings, plan.flags)
    yield
    print_warnings(simulation.warnings[len(said) :], ())


@asynccontextmanager
async def show_progress(simulation: Simulation) -> AsyncIterator[None]:
    """A run hook that shows a progress bar on a terminal, and prints a paced run's events as they happen."""
    plan, console = simulation.plan, Console(stderr=True, markup=False, highlight=False, emoji=False)

    def show(event: Event) -> None:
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
                now_ms, kwh = simulation.clock.now_ms(), simulation.parts.books.totals()[0]
                text = f"{plan.name}  {local_time(now_ms, plan.zone):%Y-%m-%d %H:%M}  {kwh:,.1f} kWh"
                bar.update(task, completed=now_ms - plan.timing.start_ms, description=text, refresh=True)

        follower = asyncio.create_task(follow())
        try:
            yield
        finally:
            follower.cancel()


@asynccontextmanager
async def log_traffic(simulation: Simulation) -> AsyncIterator[None]:
    """A run hook that writes every request and its reply, decoded, to traffic.log."""
    path = simulation.ledger.path.parent / TRAFFIC_NAME
    with writing(path):
        log = TrafficLog(path, simulation.clock.now_ms, simulation.plan.layout.names)
    simulation.connections.traffic_listeners.append(writing(path)(log))
    # It outlives the run, to show the writes that leave real ports safe.
    simulation.connections.after_closing.callback(writing(path)(log.close))
    yield
