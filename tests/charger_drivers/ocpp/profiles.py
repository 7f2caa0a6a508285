"""Charging profiles as a central system writes them."""

MAX, DEFAULT, TX = "ChargePointMaxProfile", "TxDefaultProfile", "TxProfile"


def profile(
    number, purpose, level, limits, start=None, *, unit="A", duration=None, phases=None, recurs=None, **fields
):
    """`limits` is one limit, or limits by their starting second. Without `start` the profile is Relative."""
    periods = [
        _given(startPeriod=second, limit=limit, numberPhases=phases)
        for second, limit in (limits if isinstance(limits, dict) else {0: limits}).items()
    ]
    return (
        _given(
            chargingProfileId=number,
            stackLevel=level,
            chargingProfilePurpose=purpose,
            chargingProfileKind="Recurring" if recurs else "Absolute" if start else "Relative",
            recurrencyKind=recurs,
            chargingSchedule=_given(
                chargingRateUnit=unit, chargingSchedulePeriod=periods, startSchedule=start, duration=duration
            ),
        )
        | fields
    )


def _given(**fields):
    return {name: value for name, value in fields.items() if value is not None}
