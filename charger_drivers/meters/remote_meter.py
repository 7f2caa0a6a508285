"""What a client knows of one meter, and how it reads it. The driver and `probe` both use this."""

import math

from charger_drivers.interface import LEAST_VOLTS, MOST_VOLTS
from charger_drivers.meters.meter_values import MeterValues
from charger_drivers.modbus.client.connection import MismatchError
from charger_drivers.modbus.client.registers import Block, RegisterClient, plan_reads
from charger_drivers.profiles.meters import sunspec
from charger_drivers.profiles.meters.profile import MeterProfile

_POLLED = ("voltage_v", "current_a", "power_w", "import_kwh", "export_kwh", "inverter_state")
# Below this, a phase is dead or not wired.
_NO_VOLTS = 10
# A step of the load can fall between a total and its phases, but not in this many readings in a row.
_MOST_CONTRADICTIONS = 3
# SunSpec's states of an inverter that produces, freely or throttled.
_PRODUCING = (4, 5)


class NoMarkerError(MismatchError):
    """The device does not speak SunSpec at all."""


class RemoteMeter:
    """`map` is at first the variant that is most likely, and `identify` makes it the meter's own."""

    def __init__(self, client: RegisterClient, profile: MeterProfile) -> None:
        self.client, self.profile = client, profile
        self.map = self._likely_map = client.profile = profile.served_with(client.address.framing)
        self.poll = _plan_poll(self.map, [])
        self.models: list[sunspec.Model] = []  # the chain of a SunSpec device
        self.names: tuple[str, ...] = ()  # what the device calls itself
        self.doubt = ""  # why the map may be the wrong one
        self.contradiction = ""  # between the total and the phases of the last reading
        self._contradictions = 0  # in a row

    async def identify(self) -> None:
        """Find which of the make's maps the meter has, and where. Raises MismatchError if it has none."""
        self.doubt, found = "", self._likely_map
        if self.profile.spec.sunspec:
            found = await self._find_model()
        elif (code := found.spec.model_code) and code.known and code.address is not None:
            data = await self.client.read_words(
                code.address, 1, "input" if 4 in found.link.functions else "holding"
            )
            shown = -1 if data is None else int.from_bytes(data)
            maps = [self.profile, *self.profile.variants.values()]
            known = [each for each in maps if (its := each.spec.model_code) and its.is_known(shown)]
            if known:
                found, self.names = known[0], (f"model code {shown}",)
            else:
                self.doubt = (
                    "it gives no model code" if data is None else f"its model code {shown} is not known"
                )
        self.map = self.client.profile = found
        self.poll = _plan_poll(found, [self.profile, *self.profile.variants.values()] if self.doubt else [])
        self.client.forget_refusals()

    async def read(self) -> MeterValues:
        """Raises ExchangeError unless it shows a power, and voltages that fit the profile."""
        words = await self.client.fetch(self.poll, tolerant=True)
        sign = 1 if self.profile.spec.meter.positive == "import" else -1
        volts, amps, phases_w = ([self.map.value(words, each, n) for n in (1, 2, 3)] for each in _POLLED[:3])
        power_w = self.map.value(words, "power_w")
        # Without a total, a phase with no value counts as zero only if the make has no register for it.
        shown_w = [phases_w[n - 1] for n in (1, 2, 3) if self.map.showing("power_w", n)]
        if math.isnan(power_w) and shown_w:
            power_w = sum(shown_w)
        # An inverter that sleeps marks its power as not available.
        was_read = any(each.quantity == "power_w" for each in words)
        may_sleep = (
            self.profile.spec.meter.kind == "inverter" and was_read and not any(each > 1 for each in amps)
        )
        if math.isnan(power_w) and may_sleep and self.map.value(words, "inverter_state") not in _PRODUCING:
            power_w = 0.0
        if math.isnan(power_w):
            refusal = None if was_read else next(iter(self.client.refused.values()), None)
            self.client.forget_refusals()
            raise MismatchError(refusal or "it shows no value for the power")
        if wrong := [each for each in volts if _is_implausible(each)]:
            raise MismatchError(f"it shows {wrong[0]:,.4g} V, so {self.profile.name} is not its profile")
        if self.profile.spec.meter.kind == "meter" and not any([*volts, power_w]):
            raise MismatchError("it shows no voltage and no power")
        # In SunSpec a counter of 0 means "not implemented", which some inverters show while they wake.
        import_kwh, export_kwh = (self.map.value(words, each) for each in ("import_kwh", "export_kwh"))
        if self.profile.spec.sunspec and not (import_kwh > 0 or export_kwh > 0):
            import_kwh = export_kwh = math.nan
        (v1, v2, v3), (a1, a2, a3), (w1, w2, w3) = (
            volts,
            map(abs, amps),
            (sign * each + 0.0 for each in phases_w),
        )
        return self._judge(
            MeterValues(
                (v1, v2, v3), (a1, a2, a3), (w1, w2, w3), sign * power_w + 0.0, import_kwh, export_kwh
            )
        )

    def _judge(self, shown: MeterValues) -> MeterValues:
        values, sum_w = shown.reconciled(), math.fsum(each for each in shown.phase_power_w if each == each)
        self._contradictions = 0 if values else self._contradictions + 1
        self.contradiction = ""
        if values is not shown:
            self.contradiction = (
                f"its total of {shown.power_w:,.0f} W contradicts its phases, which add up to {sum_w:,.0f} W"
            )
        if self._contradictions >= _MOST_CONTRADICTIONS:
            raise MismatchError(self.contradiction)
        # Until then, the value that leaves the least for the cars counts.
        least = min if self.profile.spec.meter.kind == "inverter" else max
        return values or shown._replace(power_w=least(shown.power_w, sum_w))

    async def read_warnings(self) -> list[str]:
        """Why its readings may be wrong although they look right."""
        warnings = list(self.profile.warnings)
        if self.doubt:
            warnings.append(
                f"It may not be a {self.profile.name}: {self.doubt}. Only what all its maps share is read."
            )
        entries = self.map.entries.items()
        modes = {each: entry.two_way_if for each, entry in entries if entry.two_way_if is not None}
        words = await self.client.fetch(plan_reads(self.map, modes), tolerant=True)
        if any(register.unpack(data) != modes[register] for register, data in words.items()):
            warnings.append("The meter is in one-way mode, so export looks like import. Set it to two-way.")
        return warnings

    async def _find_model(self) -> MeterProfile:
        self.models = await sunspec.find_models(self.client.read_words)
        for model in self.models:
            if self.profile.has_points_of(model):
                self.names = (*model.names, f"SunSpec model {model.id}")
                return MeterProfile(self.profile.name, self.profile.spec, model)
        if not self.models:
            raise NoMarkerError("it has no SunSpec marker")
        ids = ", ".join(str(model.id) for model in self.models)
        raise MismatchError(f"none of its SunSpec models ({ids}) is that of {self.profile.name}")


def _is_implausible(volts: float) -> bool:
    """Whether no supply has this voltage. Words in the wrong order or type often decode as a tiny float."""
    return volts < 0 or 0 < volts < 1e-9 or _NO_VOLTS < volts < LEAST_VOLTS or volts > MOST_VOLTS


def _plan_poll(registers: MeterProfile, other_maps: list[MeterProfile]) -> list[Block]:
    """A register that is elsewhere in any of the other maps that the meter may have is left out."""
    phases = {"voltage_v": (1, 2, 3), "current_a": (1, 2, 3), "power_w": (0, 1, 2, 3)}
    wanted = [
        each
        for quantity in _POLLED
        for n in phases.get(quantity, (0,))
        for each in registers.showing(quantity, n)[:1]
        if all(other.at(each.spec.table, each.address) in other.showing(quantity, n) for other in other_maps)
    ]
    return plan_reads(registers, [*wanted, *map(registers.scale_factors.get, wanted)])
