"""The current that each real port may be left at, such that all of them together fit every limit."""

from collections.abc import Iterator

import numpy as np

from charger_drivers.interface import SafeCurrent
from emulator.setup.layout import Layout
from emulator.setup.options import Options
from emulator.setup.premises import Premises
from scenarios.errors import InputError
from stations.arrays import Bools, Floats
from stations.pilot import MAX_CURRENT_A

_ROUNDING = 1e-9


def has_setpoint(layout: Layout) -> Bools:
    """Which ports can be given a limit."""
    return np.array([each.has_setpoint or port in layout.ocpp for port, each in enumerate(layout.profiles)])


def writable_ports(layout: Layout, options: Options, warnings: list[str]) -> Bools:
    """The ports that a run may write to. `warnings` gets a sentence about the real ones that it may not."""
    lacking = ~has_setpoint(layout)
    names = [
        ", ".join(layout.names[port] for port in np.flatnonzero(lacking & each))
        for each in (layout.real, ~layout.real)
    ]
    if names[1] and not options.serving:
        raise InputError(
            f"ports: a profile with no setpoint is for a real charger or for `serve`. Ports: {names[1]}."
        )
    if layout.real.any() and not options.allow_writes:
        warnings.append(
            "Real chargers are only watched."
            + " Pass --allow-writes to control them." * bool((layout.real & ~lacking).any())
        )
    elif names[0]:
        warnings.append(f"These ports are only watched, because their profile has no setpoint: {names[0]}.")
    return ~layout.real | (options.allow_writes & ~lacking)


def safe_currents(layout: Layout, premises: Premises, *, writes: bool) -> dict[int, SafeCurrent]:
    """A `SafeCurrent` for each real port.

    Ports without a `safe_a` share what the limits leave beside the building's peak and the stated ones.
    Raises `InputError` if the stated ones do not fit, unless nothing is written.
    """
    if not layout.real.any():
        return {}
    site, ratings = layout.site, layout.ratings
    stated_a = np.array([np.nan if group.safe_a is None else group.safe_a for group in layout.groups])
    controlled = layout.real & has_setpoint(layout)
    stated = controlled & ~np.isnan(stated_a)
    weights = site.weights(np.arange(len(layout)), ratings.phases)
    limits = site.limits.copy()
    if premises.limit_kw:
        limits[0] = premises.limit_kw.values.min()
    peak = premises.peak_base_load(site)
    # A charger that can only be watched may draw its rating at any time.
    watched_load = weights @ (ratings.amps * (layout.real & ~controlled))
    room, stated_load = (
        np.maximum(limits - np.nan_to_num(peak) - watched_load, 0),
        weights[:, stated] @ stated_a[stated],
    )
    for row in np.flatnonzero((stated_load > room + _ROUNDING) & writes).tolist():
        unit = site.units[row]
        beside = f" beside the building's peak of {peak[row]:.4g} {unit}" if peak[row] > 0 else ""
        beside += f", with {watched_load[row]:.4g} {unit} for ports without a setpoint" * bool(
            watched_load[row]
        )
        raise InputError(
            f"ports: at their safe_a the real ports together draw {stated_load[row]:.4g} {unit}, which does "
            f"not fit the {site.names[row]} limit of {limits[row]:g} {unit}{beside}. Lower safe_a, where 0 "
            "pauses a port, or leave it out to have it worked out."
        )
    # Beside a building of unknown size, no current is known to fit.
    spare = np.where(np.isnan(peak), 0, np.maximum(room - stated_load, 0))
    under_limit: Bools = np.any(weights > 0, axis=0).reshape(-1)
    limited = controlled & ~stated & under_limit
    safe_a = np.where(stated, stated_a, np.where(limited, _share(layout, limited, weights, spare), np.inf))
    return {
        port: SafeCurrent(safe_a.item(port), stated.item(port), under_limit.item(port))
        for port in np.flatnonzero(layout.real).tolist()
    }


def paused_port_warnings(layout: Layout, premises: Premises, safe: dict[int, SafeCurrent]) -> Iterator[str]:
    """One warning that names the ports for which the limits leave no safe current."""
    if names := [layout.names[port] for port, each in safe.items() if not (each.amps or each.stated)]:
        cause = "the limits do not leave every real port its least current (safe_a chooses others)"
        if np.isnan(premises.peak_base_load(layout.site)).any():
            cause = "the building's peak is not known (set building.peak_kw)"
        yield f"These ports will be left paused when the run ends, because {cause}: {', '.join(names)}."


def _share(layout: Layout, ports: Bools, weights: Floats, spare: Floats) -> Floats:
    """Give as many ports as fit their least current, and then raise them together by whole amps."""
    amps, ratings = np.zeros(len(layout)), layout.ratings

    def raise_to(port: int, to_a: float) -> bool:
        nonlocal spare
        left = spare - weights[:, port] * (to_a - amps[port])
        if fits := bool((left >= -_ROUNDING).all()):
            spare, amps[port] = left, to_a
        return fits

    started = [port for port in np.flatnonzero(ports).tolist() if raise_to(port, ratings.min_a.item(port))]
    # A charger may be found above the rating that the scenario gives it, and keeps that if there is room.
    for most_a in (ratings.amps, np.full(len(layout), MAX_CURRENT_A)):
        rising = started
        for level_a in range(7, int(MAX_CURRENT_A) + 1):
            to_a = np.minimum(np.round((level_a + _ROUNDING) // layout.step_a * layout.step_a, 6), most_a)
            rising = [port for port in rising if to_a[port] <= amps[port] or raise_to(port, to_a.item(port))]
    return amps
