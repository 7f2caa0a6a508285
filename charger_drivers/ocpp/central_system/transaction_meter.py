"""How much of what a transaction's meter says can be booked. The state is plain data, for checkpoints.

The register's growth since the start is booked while it is possible: not less than before, no more than
the port can deliver, and near what the measured power says. Otherwise it is held back, since the stop may
put it right. Once too much is held back, the power is booked instead.
"""

import math
from typing import NamedTuple, TypedDict

from charger_drivers.ocpp.central_system.charger_clock import Instant
from stations.arrays import MS_PER_HOUR

# Mains voltage may stand 10% high, and a car may draw a little over.
HEADROOM = 1.2
# A register may be refreshed this much later than its timestamp says.
LAG_H = 1 / 60
# The least share of the integrated power that a sound register counts.
AGREEMENT = 0.7
# A register that counts less than this share has the wrong unit or stands still.
BROKEN_BELOW = 0.05
# The coarsest registers count in whole kWh.
MOST_HELD_KWH = 1.0
ROUNDING_KWH = 0.005
# More than any car takes in one stay.
MOST_KWH = 1000.0
# Timestamps further apart than this show that the charger's clock was set.
LONGEST_STEP_MS = 24 * MS_PER_HOUR


class MeterState(TypedDict):
    """One transaction's meter. Energies other than `start_kwh` count from the transaction's start."""

    start_ms: int
    start_kwh: float  # NaN until a first value is known
    booked_kwh: float
    booked_ms: int
    register_ms: int  # when the register was last seen, or 0
    sample_ms: int
    sample_stamp_ms: int
    power_kw: float  # at the last sample that had one, or NaN
    most_kw: float
    hours: float
    moved_h: float  # `hours` when energy was last booked from the register
    least_kwh: float  # by the measured power
    likely_kwh: float
    by_power: bool  # whether any energy has been booked from the power


class Booking(NamedTuple):
    """Energy to book over a span of time. `doubt` says why the session must be marked, or is empty."""

    from_ms: int
    to_ms: int
    energy_kwh: float
    doubt: str = ""


def begin(at: Instant, register_kwh: float, rating_kw: float) -> MeterState:
    """The meter of a transaction that starts at this instant and value."""
    return MeterState(
        start_ms=at.ms,
        start_kwh=register_kwh if register_kwh >= 0 else math.nan,
        booked_kwh=0.0,
        booked_ms=at.ms,
        register_ms=0,
        sample_ms=at.ms,
        sample_stamp_ms=at.stamp_ms,
        power_kw=math.nan,
        most_kw=rating_kw,
        hours=0.0,
        moved_h=0.0,
        least_kwh=0.0,
        likely_kwh=0.0,
        by_power=False,
    )


def reached_kwh(meter: MeterState) -> float:
    """The register's value up to which energy has been booked."""
    return meter["start_kwh"] + meter["booked_kwh"]


def reached(meter: MeterState) -> tuple[Instant, float]:
    """Where a transaction that follows on from this one begins."""
    return Instant(meter["sample_ms"], meter["sample_stamp_ms"]), reached_kwh(meter)


def fit(meter: MeterState, at: Instant, register_kwh: float) -> tuple[bool, float]:
    """Whether the register can have this value by now, and by how many kWh it is off the last power."""
    step_kwh, hours = register_kwh - reached_kwh(meter), max(at.ms - meter["booked_ms"], 0) / MS_PER_HOUR
    most_kwh = meter["most_kw"] * (hours + LAG_H) * HEADROOM + MOST_HELD_KWH
    likely_kwh = 0.0 if math.isnan(meter["power_kw"]) else meter["power_kw"] * hours
    return -ROUNDING_KWH <= step_kwh <= most_kwh, abs(step_kwh - likely_kwh)


def advance(meter: MeterState, at: Instant, register_kwh: float, power_kw: float) -> Booking | None:
    """Take a sample. One that is older than the last changes nothing."""
    if at.stamp_ms < meter["sample_stamp_ms"] and at.ms < meter["sample_ms"]:
        return None
    _integrate(meter, at, power_kw)
    if register_kwh >= 0:
        meter["register_ms"] = at.ms
        if math.isnan(meter["start_kwh"]):
            meter["start_kwh"] = register_kwh - meter["likely_kwh"]
        # The stop comes in whole Wh, and must not be less than what is booked by then.
        total_kwh = math.floor((register_kwh - meter["start_kwh"]) * 1000 + 1e-3) / 1000
        enough_kwh = max(meter["booked_kwh"], AGREEMENT * meter["least_kwh"] - MOST_HELD_KWH)
        if enough_kwh <= total_kwh <= _most_kwh(meter) and (total_kwh > meter["booked_kwh"] or power_kw == 0):
            if total_kwh > meter["booked_kwh"]:
                meter["moved_h"] = meter["hours"]
            return _book_up_to(meter, total_kwh)
        if enough_kwh <= total_kwh == meter["booked_kwh"]:
            return None
    # Too little is booked from the power, so that a right value at the stop can still be met.
    floor_kwh = AGREEMENT * meter["least_kwh"]
    if floor_kwh - meter["booked_kwh"] > (0 if meter["by_power"] else MOST_HELD_KWH):
        meter["by_power"] = True
        return _book_up_to(meter, floor_kwh, "its register does not follow the measured power")
    return None


def finish(meter: MeterState, at: Instant, register_kwh: float) -> Booking:
    """Book the rest, by the register's last value if it can be believed. That value may be NaN."""
    _integrate(meter, at, math.nan)
    total_kwh, doubt = _judge(meter, register_kwh - meter["start_kwh"])
    if meter["by_power"] or total_kwh > _most_kwh(meter):
        # The rest cannot all have flowed since the last booking.
        meter["booked_ms"] = meter["start_ms"]
    return _book_up_to(meter, total_kwh, doubt)


def cut_off(meter: MeterState, end_ms: int, register_kwh: float) -> Booking:
    """`finish` for a transaction with no stop. `register_kwh` is a later value of the register, or NaN.

    Without one, nothing is added to a register that kept up, since a stop may still come.
    """
    lasted_ms = max(end_ms - meter["sample_ms"], 0)
    _integrate(meter, Instant(end_ms, meter["sample_stamp_ms"] + lasted_ms), math.nan)
    total_kwh = register_kwh - meter["start_kwh"]
    if not meter["booked_kwh"] <= total_kwh <= _most_kwh(meter):
        total_kwh = meter["likely_kwh"] if _is_short(meter, meter["booked_kwh"]) else meter["booked_kwh"]
    return _book_up_to(meter, total_kwh)


def backdate(meter: MeterState, at: Instant, register_kwh: float) -> Booking:
    """Move the start back to one that has become known, and book what flowed in between."""
    earlier_kwh = meter["start_kwh"] - register_kwh
    booking = Booking(at.ms, meter["start_ms"], earlier_kwh if 0 < earlier_kwh < MOST_KWH else 0.0)
    meter["start_kwh"] = register_kwh if math.isnan(earlier_kwh) else meter["start_kwh"] - booking.energy_kwh
    meter["booked_kwh"] += booking.energy_kwh
    meter["hours"] += (meter["start_ms"] - at.ms) / MS_PER_HOUR
    meter["start_ms"] = at.ms
    return booking


def doubt_so_far(meter: MeterState, is_overdue: bool) -> str:
    """Why what has been booked of a running transaction may fall short, or nothing."""
    if is_overdue:
        return "it has no recent meter value, so what it has delivered since is not booked"
    return "its register is behind the measured power" if _is_short(meter, meter["booked_kwh"]) else ""


def _is_short(meter: MeterState, total_kwh: float) -> bool:
    return meter["by_power"] or total_kwh < AGREEMENT * meter["least_kwh"] - ROUNDING_KWH


def _judge(meter: MeterState, metered_kwh: float) -> tuple[float, str]:
    """The transaction's whole energy, and what is doubtful about it."""
    by_power_kwh, least_kwh = meter["likely_kwh"], meter["least_kwh"]
    could_kwh = meter["most_kw"] * meter["hours"]
    counted = f"its register counted {metered_kwh:,.3f} kWh"
    if math.isnan(metered_kwh):
        return by_power_kwh, "its register's first or last value is missing"
    if metered_kwh > MOST_KWH:
        return by_power_kwh, f"{counted}, which no car takes"
    if metered_kwh < -ROUNDING_KWH or (
        metered_kwh < meter["booked_kwh"] - ROUNDING_KWH and not meter["by_power"]
    ):
        return by_power_kwh, "its register went backwards"
    if metered_kwh < AGREEMENT * least_kwh - ROUNDING_KWH:
        total_kwh = by_power_kwh if metered_kwh < BROKEN_BELOW * least_kwh else metered_kwh
        return total_kwh, f"{counted}, but its power gives {by_power_kwh:,.3f} kWh"
    if metered_kwh > (could_kwh + meter["most_kw"] * LAG_H) * HEADROOM:
        return metered_kwh, f"{counted}, but the port can deliver only {could_kwh:,.3f} kWh in that time"
    if math.isnan(meter["power_kw"]) and 0 < metered_kwh * 1000 < min(could_kwh * HEADROOM, MOST_KWH):
        return metered_kwh, f"{counted}, which is so little that it may have sent kWh for Wh"
    return metered_kwh, ""


def _integrate(meter: MeterState, at: Instant, power_kw: float) -> None:
    step_ms = at.stamp_ms - meter["sample_stamp_ms"]
    if not 0 <= step_ms <= LONGEST_STEP_MS:
        step_ms = max(at.ms - meter["sample_ms"], 0)
    hours, last_kw = step_ms / MS_PER_HOUR, meter["power_kw"]
    known_kw = [each for each in (last_kw, power_kw) if not math.isnan(each)]
    if known_kw:
        meter["likely_kwh"] += hours * sum(known_kw) / len(known_kw)
        meter["least_kwh"] += hours * min(known_kw) * (len(known_kw) == 2)
        meter["power_kw"], meter["most_kw"] = known_kw[-1], max(meter["most_kw"], *known_kw)
    meter["hours"] += hours
    meter["sample_ms"], meter["sample_stamp_ms"] = max(at.ms, meter["sample_ms"]), at.stamp_ms


def _most_kwh(meter: MeterState) -> float:
    hours = meter["hours"] - meter["moved_h"] + LAG_H
    return meter["booked_kwh"] + meter["most_kw"] * hours * HEADROOM


def _book_up_to(meter: MeterState, total_kwh: float, doubt: str = "") -> Booking:
    booking = Booking(meter["booked_ms"], meter["sample_ms"], max(total_kwh - meter["booked_kwh"], 0), doubt)
    meter["booked_kwh"], meter["booked_ms"] = max(total_kwh, meter["booked_kwh"]), meter["sample_ms"]
    return booking
