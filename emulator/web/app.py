"""The routes. Each is a coroutine, because only the run's own thread may touch the station."""

from importlib.metadata import version
from importlib.resources import files
from pathlib import PurePath

from fastapi import APIRouter, FastAPI, HTTPException, Request, Response
from fastapi.responses import StreamingResponse

from emulator.live.commands import Advance, Car, Pace, SiteChange
from emulator.live.errors import ConflictError, NoSuchMeterError, NoSuchPortError, RealChargerError
from emulator.live.hooks import Live
from emulator.live.views import ClockView, EventView, MeterView, PortDetail, PortView, SiteView, View
from emulator.setup.timeline import why_without_effect
from emulator.web import metrics
from emulator.web.bodies import openapi_body, read_body
from emulator.web.feed import Feed
from emulator.web.guard import refusal
from scenarios.errors import InputError
from scenarios.fault_kinds import FAULT_KINDS
from scenarios.faults import Fault, is_site_meter_fault
from scenarios.fields import Section

_STATUS: dict[type, int] = {
    NoSuchPortError: 404,
    NoSuchMeterError: 404,
    RealChargerError: 403,
    ConflictError: 409,
}
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


class Refusal(View):
    """The reply to a request that was refused."""

    detail: str
    """The reason."""


class FaultKindView(View):
    """A kind of fault, with its group and the names of the settings that it takes."""

    kind: str
    group: str
    lasts: bool
    """False if it happens once and has no end."""
    settings: list[str]


class EmptyBody(Section):
    """An empty object."""


def build_app(live: Live, feed: Feed) -> FastAPI:
    """Return the application that serves the API, the metrics and the page of a running station."""
    # FastAPI's own documentation pages load their scripts from the internet.
    app = FastAPI(
        title="chargeloop",
        version=version("chargeloop"),
        description="See and steer a live station. If it has a token, send `Authorization: Bearer TOKEN`.",
        docs_url=None,
        redoc_url=None,
        responses={"4XX": {"model": Refusal, "description": "Refused"}},
        generate_unique_id_function=lambda route: route.name,
    )

    @app.exception_handler(InputError)
    async def refuse(_: Request, error: InputError) -> Response:
        return refusal(_STATUS.get(type(error), 422), str(error))

    for router in (_port_routes(live), _meter_routes(live), _station_routes(live, feed), _page_routes()):
        app.include_router(router)
    return app


def _port_routes(live: Live) -> APIRouter:
    """The routes use `:path`, because a port's name may contain a slash."""
    router, observer, steering = APIRouter(prefix="/api/ports"), live.observer, live.steering

    @router.get("")
    async def list_ports() -> list[PortView]:
        """List every port with its present state."""
        return observer.ports()

    @router.post("/{port:path}/plug", openapi_extra=openapi_body(Car))
    async def plug(port: str, request: Request) -> PortDetail:
        """Plug a car into a free emulated port. Its session is booked to the vehicle `unknown`."""
        index = observer.find(port)
        await steering.plug(index, await read_body(request, Car))
        return observer.port(index)

    @router.post("/{port:path}/unplug", openapi_extra=openapi_body(EmptyBody))
    async def unplug(port: str, request: Request) -> PortDetail:
        """Unplug the port's car, and close its session."""
        index = observer.find(port)
        await read_body(request, EmptyBody)
        await steering.unplug(index)
        return observer.port(index)

    @router.post("/{port:path}/faults", openapi_extra=openapi_body(Fault))
    async def inject_fault(port: str, request: Request) -> PortDetail:
        """Begin a fault on an emulated port. `/api/faults` lists the kinds and their settings."""
        index = observer.find(port)
        await steering.inject(index, await read_body(request, Fault))
        return observer.port(index)

    @router.delete("/{port:path}/faults")
    async def clear_faults(port: str, kind: str | None = None) -> PortDetail:
        """End the port's faults of one kind, or all of them."""
        index = observer.find(port)
        await steering.clear(index, kind)
        return observer.port(index)

    @router.get("/{port:path}")
    async def get_port(port: str) -> PortDetail:
        """Show one port with its address, its car, its registers and its recent Modbus traffic."""
        name, _, action = port.rpartition("/")
        if action in ("plug", "unplug", "faults") and port not in observer.layout.index:
            observer.find(name)
            raise HTTPException(405, f"Use POST for {action}.", {"allow": "POST"})
        return observer.port(observer.find(port))

    return router


def _meter_routes(live: Live) -> APIRouter:
    router, meters, steering = APIRouter(prefix="/api/meters"), live.observer.meters, live.steering

    @router.get("")
    async def list_meters() -> list[MeterView]:
        """List the site's meters with what they show."""
        return meters.all()

    @router.post("/{meter:path}/faults", openapi_extra=openapi_body(Fault))
    async def inject_meter_fault(meter: str, request: Request) -> MeterView:
        """Begin a fault on an emulated meter. `/api/faults` lists the kinds, in the group `site meter`."""
        number = meters.find(meter)
        await steering.inject_at_meter(number, await read_body(request, Fault))
        return meters.one(number)

    @router.delete("/{meter:path}/faults")
    async def clear_meter_faults(meter: str, kind: str | None = None) -> MeterView:
        """End the meter's faults of one kind, or all of them."""
        number = meters.find(meter)
        await steering.clear_at_meter(number, kind)
        return meters.one(number)

    @router.get("/{meter:path}")
    async def get_meter(meter: str) -> MeterView:
        """Show one meter."""
        if meter not in meters.numbers and meter.removesuffix("/faults") in meters.numbers:
            raise HTTPException(405, "Use POST for faults.", {"allow": "POST"})
        return meters.one(meters.find(meter))

    return router


def _station_routes(live: Live, feed: Feed) -> APIRouter:
    router, observer, steering = APIRouter(), live.observer, live.steering
    scraper = metrics.Metrics(observer, live.simulation.parts.events)

    @router.get("/api/site")
    async def get_site() -> SiteView:
        """Show the site's flows, limits, meters, totals and clock, and the verdict so far."""
        return observer.site()

    @router.post("/api/site", openapi_extra=openapi_body(SiteChange))
    async def change_site(request: Request) -> SiteView:
        """Hold the building's load, the roof's output or the limit at a value. Null lets it go."""
        await steering.change_site(await read_body(request, SiteChange))
        return observer.site()

    @router.get("/api/events")
    async def list_events() -> list[EventView]:
        """List the last 200 events, newest first."""
        return observer.events()

    @router.get("/api/faults")
    async def list_fault_kinds() -> list[FaultKindView]:
        """List the kinds of fault that can be injected at this station."""
        options, has_meters = live.simulation.plan.options, bool(observer.meters.numbers)
        return [
            FaultKindView(kind=name, group=kind.group, lasts=kind.lasts, settings=list(kind.settings))
            for name, kind in FAULT_KINDS.items()
            if not why_without_effect(name, options) and (has_meters or not is_site_meter_fault(name))
        ]

    @router.get("/api/clock")
    async def get_clock() -> ClockView:
        """Show the station's time and speed."""
        return observer.clock()

    @router.post("/api/clock", openapi_extra=openapi_body(Pace))
    async def set_pace(request: Request) -> ClockView:
        """Change the clock's speed, or pause or resume it. This is refused if a real charger is attached."""
        steering.set_pace(await read_body(request, Pace))
        return observer.clock()

    @router.post("/api/clock/advance", openapi_extra=openapi_body(Advance))
    async def advance_clock(request: Request) -> ClockView:
        """Move the clock on, and answer once everything due on the way has happened."""
        await steering.advance(await read_body(request, Advance))
        return observer.clock()

    @router.get(
        "/api/stream", response_class=Response, responses={200: {"content": {"text/event-stream": {}}}}
    )
    async def stream(port: str | None = None) -> Response:
        """Stream server-sent events with `site`, `events`, `ports` as columns, and the requested `port`."""
        updates = feed.follow(None if port is None else observer.find(port))
        return StreamingResponse(updates, media_type="text/event-stream")

    @router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
    async def get_metrics() -> Response:
        """Show the station's metrics in Prometheus's text format."""
        return Response(await scraper.render(), media_type=metrics.CONTENT_TYPE)

    return router


def _page_routes() -> APIRouter:
    router = APIRouter(include_in_schema=False)
    assets = {
        file.name: (file.read_bytes(), media_type)
        for file in (files("emulator.web") / "assets").iterdir()
        if (media_type := _MEDIA_TYPES.get(PurePath(file.name).suffix))
    }

    @router.get("/assets/{name}")
    async def asset(name: str) -> Response:
        if name not in assets:
            raise HTTPException(404, "There is no such file.")
        return Response(assets[name][0], media_type=assets[name][1])

    @router.get("/")
    async def page() -> Response:
        return await asset("index.html")

    return router
