"""When a run begins and ends, how its clock goes, and the times that follow from that."""

import time
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from emulator.setup.options import Options
from scenarios.errors import InputError
from scenarios.faults import is_site_meter_fault
from scenarios.local_times import instant_ms
from scenarios.records import SessionLog
from scenarios.schema import Scenario
from stations.arrays import DAY_MS, QUARTER_MS

DEFAULT_START_MS = 1_767_571_200_000  # 2026-01-05, a Monday
DEFAULT_DURATION_MS = 30 * DAY_MS
# What "until it is stopped" stands for.
OPEN_ENDED_MS = 3650 * DAY_MS
_CLOCK_IS_SET_MS = 1_577_836_800_000  # 2020. A host without a battery for its clock may boot in 1970.
SERVE_POLL_MS = 1000
SERVED_CAR_REACTION_MS = 2000
# The standards give a real car 5 s to follow a limit.
REAL_SETTLE_MS = 6000
# A meter's values may be this old when they are read.
METER_AGE_MS = 10_000
# However seldom the ports are read, an excess that lasts longer than this is an overload.
LONGEST_REACTION_MS = 120_000


@dataclass(frozen=True)
class Timing:
    """Times are milliseconds on the station's clock, unless their names say otherwise."""

    start_ms: int
    end_ms: int
    speed: float | None  # None: virtual time
    is_time_of_day: bool  # whether its times are those of the world outside
    by_hand: bool  # time moves only when someone skips the clock
    stops_for_io: bool  # whether time stands still while chargers are waited for
    simulated_watchdogs: bool  # whether emulated watchdogs run on the station's clock
    row_ms: int  # the length of a load row
    row_origin_ms: int
    poll_wall_ms: int | None  # how often ports that change without our doing are read between rows
    site_poll_ms: int  # how often our controller reads the meters of the site
    car_reaction_ms: int  # of emulated cars
    settle_ms: int  # how long any car may take to come down to a lower limit
    reaction_ms: int  # how long our controller may take to end an excess; 0 if it ends none

    @property
    def open_ended(self) -> bool:
        """Whether the run goes on until it is stopped."""
        return self.end_ms - self.start_ms == OPEN_ENDED_MS


def make_timing(
    scenario: Scenario, options: Options, log: SessionLog | None, resumed_start_ms: int | None
) -> Timing:
    """`resumed_start_ms` stands in for the present, where that is when the scenario starts."""
    served, real, watchdogs = options.serving, scenario.has_endpoints, scenario.modbus.watchdogs
    live = real or served is not None
    speed, by_hand = options.speed or (1.0 if live else None), bool(served and served.by_hand)
    reaction_ms, settle_ms = scenario.car_reaction, scenario.control.settle
    if reaction_ms is None:
        reaction_ms = SERVED_CAR_REACTION_MS if served else 0
    if watchdogs == "simulated":
        # Our own paced driver feeds watchdogs by the wall clock, so they must stay on it.
        simulated_watchdogs = served is not None or speed is None
    else:
        simulated_watchdogs = watchdogs == "auto" and by_hand
    poll_wall_ms = scenario.modbus.poll if real else SERVE_POLL_MS
    settle_ms = max(reaction_ms, REAL_SETTLE_MS * real) if settle_ms is None else settle_ms
    # A demand charge is on the clock's quarter-hours, whose peak a row that crosses them would level.
    bills_peak = scenario.price and scenario.price.demand_charge_per_kw
    row_ms = min(scenario.meter_interval, QUARTER_MS) if bills_peak else scenario.meter_interval
    if real and resumed_start_ms is None and time.time() * 1000 < _CLOCK_IS_SET_MS:
        raise InputError(
            f"The host's clock says that it is {time.gmtime(time.time()).tm_year}, so real energy would be "
            "booked to the wrong time. Set it, or start the run once it has been synchronised."
        )
    return Timing(
        *_span(scenario, log, (resumed_start_ms or int(time.time()) * 1000) if live else None),
        speed=speed,
        is_time_of_day=real and speed == 1 and scenario.start is None and log is None,
        by_hand=by_hand,
        stops_for_io=speed is None or not (real or options.link != "direct"),
        simulated_watchdogs=simulated_watchdogs,
        row_ms=row_ms,
        # A start that was not chosen, such as a log's first arrival, would put every row at an odd second.
        row_origin_ms=0 if bills_peak else _chosen_start_ms(scenario) or 0,
        poll_wall_ms=poll_wall_ms if live and not by_hand else None,
        site_poll_ms=scenario.control.meter_poll,
        car_reaction_ms=reaction_ms,
        settle_ms=settle_ms,
        reaction_ms=_reaction_ms(scenario, options, settle_ms),
    )


def _reaction_ms(scenario: Scenario, options: Options, settle_ms: int) -> int:
    """The time until the controller has seen an excess, and the cars have followed their lower limits."""
    real = [group for group in scenario.ports if group.is_real]
    only_watches = real and len(real) == len(scenario.ports) and not options.allow_writes
    if scenario.control.scheduler == "uncontrolled" or only_watches:
        return 0
    seen_ms = [0]
    if scenario.building or scenario.solar or scenario.storage or scenario.meters:
        seen_ms.append(scenario.control.meter_poll + METER_AGE_MS)
    seen_ms += [scenario.modbus.poll + scenario.ocpp.sample_interval * bool(each.ocpp_id) for each in real]
    if any(not is_site_meter_fault(fault.kind) for fault in scenario.faults):
        seen_ms.append(scenario.meter_interval)
    return min(max(seen_ms) + settle_ms, LONGEST_REACTION_MS)


def _chosen_start_ms(scenario: Scenario) -> int | None:
    return instant_ms(scenario.start, ZoneInfo(scenario.timezone or "UTC")) if scenario.start else None


def _span(scenario: Scenario, log: SessionLog | None, present_ms: int | None) -> tuple[int, int]:
    start_ms = _chosen_start_ms(scenario) or (
        present_ms or DEFAULT_START_MS if log is None else int(log.start_ms.min())
    )
    if scenario.duration is not None:
        return start_ms, start_ms + scenario.duration
    if log is not None:
        return start_ms, max(int(log.end_ms.max()), start_ms + 1000)
    return start_ms, start_ms + (
        OPEN_ENDED_MS if present_ms and not scenario.has_demand else DEFAULT_DURATION_MS
    )
