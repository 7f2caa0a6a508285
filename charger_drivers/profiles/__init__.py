"""Vendor profiles. One TOML file gives both the emulated device and the driver for the real one."""

from collections.abc import Sequence

import numpy as np

from charger_drivers.interface import Traits
from charger_drivers.profiles.loading import bundled_profiles, load_profile
from charger_drivers.profiles.profile import Profile
from stations.ratings import Ratings

__all__ = ["Profile", "bundled_profiles", "load_profile", "traits"]


def traits(profiles: Sequence[Profile], ratings: Ratings) -> Traits:
    """What each port's profile implies, before anything has been learnt from the charger."""
    kinds = list(zip(profiles, ratings.amps.tolist(), strict=True))
    fallback_a = {
        (profile, amps): profile.unattended_a(amps, profile.watchdog.timeout_s, profile.watchdog.fallback_a)
        for profile, amps in set(kinds)
    }
    return Traits(
        step_a=np.array([profile.control.step_a for profile in profiles], dtype=np.float64),
        resolution_kwh=np.array([profile.resolution_kwh for profile in profiles], dtype=np.float64),
        has_lifetime_meter=np.array(
            [not (each.meter and each.meter.quantity == "charge_energy_kwh") for each in profiles], np.bool_
        ),
        fallback_a=np.array([fallback_a[kind] for kind in kinds], dtype=np.float64),
        writable=np.ones(len(kinds), dtype=np.bool_),
        external=np.zeros(len(kinds), dtype=np.bool_),
        has_meter=np.array([each.meter is not None for each in profiles], np.bool_),
        switches_phases=np.array(["phase_switch" in each.setters for each in profiles], np.bool_),
        phase_switch_gap_ms=np.array(
            [round(each.control.switch_gap_s * 1000) for each in profiles], np.int64
        ),
    )
