"""What is shown of a live station. These are the HTTP API's replies and the Python station's values."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict


class View(BaseModel):
    """The base of every reply.

    It is immutable, and its fields' docstrings go into the OpenAPI description.
    """

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class PortView(View):
    """An emulated port as it truly is now, or a real one as it was last read."""

    port: str
    state: Literal["A", "B", "C", "D", "E", "F"]
    """The pilot: A no car, B connected, C charging, D charging with ventilation, E no power, F faulted."""
    limit_a: float | None
    """The current on offer. Null if a real charger does not say."""
    power_w: float | None
    """Null if a real charger's car charges, or last did, and no power can be read."""
    energy_kwh: float
    """Delivered since the run began."""
    session_kwh: float
    """Delivered to the car that is there now."""
    plugged: bool
    reachable: bool
    """Whether it answered the run's last reading."""
    faults: list[str]
    """The kinds of fault in force."""
    real: bool
    """Whether it is a real charger."""
    profile: str
    level: int
    rating_a: float
    rating_w: float


class CarView(View):
    """The car at a port. A field is null if its value is unknown or unlimited."""

    vehicle: str
    since: datetime
    wanted_kwh: float | None
    capacity_kwh: float | None
    """The size of its battery."""
    soc: float | None
    """The state of charge, from 0 to 1."""
    max_kw: float | None
    phases: int | None


class RegisterView(View):
    """One Modbus register of a port, both decoded and as raw 16-bit words."""

    address: int
    name: str
    value: float | str | None
    """The decoded value, in `unit`. It is null if the charger reports it as not available."""
    unit: str
    words: list[int]


class ExchangeView(View):
    """One request and its reply, described in `text`."""

    time: datetime
    write: bool
    ok: bool
    """Whether it was answered, and without an exception."""
    text: str


class PortDetail(PortView):
    """A port with its address, its car, its registers and its recent traffic."""

    address: str | None
    """Where it is on Modbus, or where it connects to by OCPP. Null for a port that is driven in process."""
    car: CarView | None
    fault_counts: dict[str, int]
    """How many faults of each kind are in force. They act together."""
    registers: list[RegisterView]
    charge_point: dict[str, str] | None = None
    """The state, profiles and configuration of an emulated OCPP charge point."""
    traffic: list[ExchangeView]
    """The latest reads and writes, newest first."""


class Write(View):
    """A register that a client wrote to."""

    time: datetime
    port: str
    address: int
    name: str | None
    """None if the profile has no such register."""
    value: float | str | None
    words: list[int]
    accepted: bool


class OcppCall(View):
    """An OCPP call and its answer. One that concerns a whole charge point belongs to its first port."""

    time: datetime
    port: str
    identity: str
    from_central: bool
    action: str
    payload: dict[str, Any]
    result: dict[str, Any] | None
    error: str | None
    """The code and text of an error frame. Without this and `result`, the call was not answered."""


class EventView(View):
    """A fault, alarm or correction. `port` is null if the event concerns no single port."""

    time: datetime
    port: str | None
    kind: str
    detail: str


class ClockView(View):
    """The station's clock. `speed` is a multiple of real time, and `end` is null if the run has no end."""

    time: datetime
    end: datetime | None
    speed: float
    paused: bool
    adjustable: bool
    """Whether the clock can be changed, which it cannot while a real charger is attached."""
    lag_ms: float
    """How late the last round of readings began, on the wall clock."""


class LimitView(View):
    """A limit in force and its present net load: the site's in kW, or that of one phase of a feeder in A."""

    name: str
    unit: str
    limit: float
    load: float
    """Negative during export, for which a feeder's limit holds too."""
    status: Literal["within", "brief", "overload"]
    """An excess is `brief` while the controller still has time to end it."""


class ExcessView(View):
    """A time over a limit, with its highest load. It may still be going on."""

    name: str
    unit: str
    limit: float
    load: float
    time: datetime
    duration_s: float
    overload: bool
    """False for a brief excess."""


class MeterView(View):
    """One of the site's meters: what it shows now if it is emulated, or as it was last read if it is real.

    Power is positive for import, for the building's load, and for the roof's output, whatever sign its
    registers have. What it shows is null while it gives no reading.
    """

    name: str
    measures: str
    profile: str
    real: bool
    address: str | None
    """Where it is on Modbus. Null for a meter that is read in process."""
    power_w: float | None
    current_a: list[float] | None
    """On L1, L2 and L3."""
    import_kwh: float | None
    export_kwh: float | None
    true_power_w: float | None
    """What flows through it, whatever its faults. Null for a real meter."""
    faults: list[str]
    fault_counts: dict[str, int]
    """How many faults of each kind are in force."""
    problem: str | None
    """Why it gives no reading, or why the built-in controller does not trust it."""


class BroadcastView(View):
    """The signal, requests and grants for one level of port in a fleet's present period."""

    period: int
    level: int
    signal: float | None
    """A price, or under `need` a threshold in days of range. Null if the policy has none."""
    capacity: int
    """The working ports that are on offer."""
    requests: int
    grants: int


class RecentBroadcasts(View):
    """One level's last 60 periods, or as many as there have been, ending with the present one."""

    signal: list[float | None]
    capacity: list[int]
    requests: list[int]


class CheckView(View):
    """One of the verdict's checks. It fails when `count` is above `allowed`."""

    name: str
    title: str
    count: int
    allowed: int
    forgiven: int


class FindingView(View):
    """Something that a check counted against the controller, or forgave."""

    check: str
    time: datetime
    subject: str
    detail: str
    counted: bool
    reason: str


class VerdictView(View):
    """The verdict on an outside controller so far."""

    outcome: Literal["pass", "fail", "incomplete"]
    waiting: bool
    """Whether no controller has written yet, and there is still time for one to."""
    checks: list[CheckView]
    causes: list[FindingView]
    """For each check that fails, the latest finding that it counted."""
    findings: list[FindingView]
    """The latest ten, newest first."""


class SiteView(View):
    """The station as a whole: its power, limits, totals, clock and verdict."""

    name: str
    power_w: float | None
    """Of all ports together. Null if that of any is."""
    rating_w: float
    """The ports' power with each at its rating."""
    limit_w: float | None
    """The limit on `grid_w` that is in force now."""
    building_w: float | None
    """Null if the site has no building."""
    solar_w: float | None
    """The roof's output. Null if the site has no roof."""
    storage_w: float | None
    """What the battery gives. It is negative while it charges, and null if the site has none."""
    storage_soc: float | None
    """How full the battery is, from 0 to 1. Null if that is not known."""
    grid_w: float | None
    """The net flow at the grid connection. It is negative while the site exports, and null if unknown."""
    changeable: list[str]
    """Which of `building_kw`, `solar_kw` and `limit_kw` can be changed."""
    held: dict[str, float]
    """Those that are held at a value in place of the scenario's."""
    energy_kwh: float
    """Delivered by all ports since the run began. The ledger catches up at the next reading."""
    solar_kwh: float
    """The part of `energy_kwh` that came from the roof."""
    co2_kg: float
    g_per_kwh: float
    """The grid's present intensity."""
    limits: list[LimitView]
    """The site limit, and each phase of each feeder."""
    overloads: int
    """How many there have been, with any that are going on."""
    brief_excesses: int
    worst_excesses: list[ExcessView]
    """Up to five, overloads first."""
    meters: list[MeterView]
    """Those of the scenario's [[meters]]."""
    policy: str | None
    """Null without a fleet."""
    broadcast: list[BroadcastView]
    recent_broadcasts: list[RecentBroadcasts]
    """In the order of `broadcast`."""
    clock: ClockView
    verdict: VerdictView | None
    """Null except under `serve` with a [verdict] section."""
