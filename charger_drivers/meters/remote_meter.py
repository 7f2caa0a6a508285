"""What a client knows of one meter, and how it reads it. The driver and `probe` both use this."""

import math
from typing import NamedTuple

from charger_drivers.modbus.client.connection import MismatchError
from charger_drivers.modbus.client.registers import Block, RegisterClient, plan_reads
from charger_drivers.profiles.meters import sunspec
from charger_drivers.profiles.meters.profile import MeterProfile
from stations.point_flow import PerPhase, PointFlow

_POLLED = ("voltage_v", "current_a", "power_w", "import_kwh", "export_kwh")
_PLAUSIBLE_VOLTS = (85, 480)
# Below this, a phase is dead or not wired.
_NO_VOLTS = 10
_USUAL_VOLTS = 230.0


class NoMarkerError(MismatchError):
    """The device does not speak SunSpec at all."""


class MeterValues(NamedTuple):
    """What a meter shows, with power positive for import or generation. NaN is "not available"."""

    volts: PerPhase
    current_a: PerPhase
    phase_power_w: PerPhase
    power_w: float
    import_kwh: float
    export_kwh: float

    def as_flow(self) -> PointFlow:
        """With the gaps filled in. Power that no phase accounts for is shared out as the currents are."""
        volts, amps, phases_w = ([0.0 if math.isnan(each) else each for each in three] for three in self[:3])
        shares = [each / sum(amps) for each in amps] if any(amps) else [1 / 3] * 3
        rest_w = self.power_w - sum(phases_w)
        w1, w2, w3 = (own_w + rest_w * share for own_w, share in zip(phases_w, shares, strict=True))
        a1, a2, a3 = (
            a or abs(w) / (v or _USUAL_VOLTS) for v, a, w in zip(volts, amps, (w1, w2, w3), strict=True)
        )
        import_kwh, export_kwh = (0.0 if math.isnan(each) else each for each in self[4:])
        return PointFlow((volts[0], volts[1], volts[2]), (a1, a2, a3), (w1, w2, w3), import_kwh, export_kwh)


class RemoteMeter:
    """`map` is at first the variant that is most likely, and `identify` makes it the meter's own."""

    def __init__(self, client: RegisterClient, profile: MeterProfile) -> None:
        self.client, self.profile = client, profile
        self.map = self._likely_map = client.profile = profile.served_with(client.address.framing)
        self.poll = _plan_poll(self.map)
        self.models: list[sunspec.Model] = []  # the chain of a SunSpec device
        self.names: tuple[str, ...] = ()  # what the device calls itself
        self.doubt = ""  # why the map may be the wrong one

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
        if found is not self.map:
            self.map = self.client.profile = found
            self.poll = _plan_poll(found)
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
        if math.isnan(power_w):
            refusal = self.client.refused.get(self.poll[0].registers[0].name)
            self.client.forget_refusals()
            raise MismatchError(refusal or "it shows no value for the power")
        if wrong := [each for each in volts if _is_implausible(each)]:
            raise MismatchError(f"it shows {wrong[0]:,.4g} V, so {self.profile.name} is not its profile")
        if self.profile.spec.meter.kind == "meter" and not any([*volts, power_w]):
            raise MismatchError("it shows no voltage and no power")
        return MeterValues(
            (volts[0], volts[1], volts[2]),
            (abs(amps[0]), abs(amps[1]), abs(amps[2])),
            (sign * phases_w[0] + 0.0, sign * phases_w[1] + 0.0, sign * phases_w[2] + 0.0),
            sign * power_w + 0.0,
            self.map.value(words, "import_kwh"),
            self.map.value(words, "export_kwh"),
        )

    async def read_warnings(self) -> list[str]:
        """Why its readings may be wrong although they look right."""
        warnings = list(self.profile.warnings)
        if self.doubt:
            warnings.append(f"It may not be a {self.profile.name}: {self.doubt}. Compare with its display.")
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
    """Words that are not a float, or are in the other order, often make a tiny one."""
    low, high = _PLAUSIBLE_VOLTS
    return volts < 0 or 0 < volts < 1e-9 or _NO_VOLTS < volts < low or volts > high


def _plan_poll(registers: MeterProfile) -> list[Block]:
    phases = {"voltage_v": (1, 2, 3), "current_a": (1, 2, 3), "power_w": (0, 1, 2, 3)}
    wanted = [
        each
        for quantity in _POLLED
        for n in phases.get(quantity, (0,))
        for each in registers.showing(quantity, n)[:1]
    ]
    return plan_reads(registers, [*wanted, *map(registers.scale_factors.get, wanted)])
