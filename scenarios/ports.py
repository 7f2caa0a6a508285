"""The scenario's ports and the supply that feeds them."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from scenarios.costs import Money
from scenarios.fields import NonNegative, Positive, Section
from scenarios.ocpp import OcppId

MOST_PORTS = 200_000


def _as_names(value: object) -> object:
    items = value if isinstance(value, list | tuple) else [value]
    return [str(item) if type(item) is int else item for item in items]


def _per_phase(value: object) -> object:
    return value if isinstance(value, list | tuple) else (value,) * 3


PortNames = Annotated[tuple[str, ...], BeforeValidator(_as_names), Field(min_length=1)]


class ModbusDevice(Section):
    """The keys that say where a real charger or meter is. Serial settings are the profile's by default."""

    endpoint: str | None = None
    unit: Annotated[int, Field(ge=0, le=255, strict=True)] | None = None
    framing: Literal["tcp", "rtu"] = "tcp"
    baud: Annotated[int, Field(ge=300, le=4_000_000, strict=True)] | None = None
    parity: Literal["none", "even", "odd"] | None = None
    stop_bits: Literal[1, 2] | None = None


class PortGroup(ModbusDevice):
    """One of `[[ports]]`: ports of one rating and make. An `endpoint` or `ocpp_id` makes them real."""

    level: Annotated[int, Field(ge=1, le=2, strict=True)] = 2
    count: Annotated[int, Field(ge=0, le=MOST_PORTS, strict=True)] | None = None
    names: PortNames | None = None
    volts: Annotated[float, Field(ge=50, le=1000, strict=True)] | None = None
    amps: Annotated[float, Field(ge=6, le=80, strict=True)] | None = None
    phases: Literal[1, 3] | None = None
    first_phase: Literal[1, 2, 3, "rotate"] = "rotate"
    feeder: str | None = None
    profile: str = "generic"
    min_a: Annotated[float, Field(ge=6, le=80, strict=True)] = 6
    step_a: Annotated[float, Field(gt=0, le=6, strict=True)] | None = None
    meter_kwh: Annotated[NonNegative, Field(le=400_000)] = 0
    meter: bool = True
    cost_per_year: Money | None = None
    connectors: Annotated[int, Field(ge=1, le=64, strict=True)] = (
        1  # ports in a row that share a charge point
    )

    socket: Annotated[int, Field(ge=1, strict=True)] | None = None
    ocpp_id: OcppId | None = None
    safe_a: NonNegative | None = None

    @property
    def is_real(self) -> bool:
        """Whether these are real chargers."""
        return self.endpoint is not None or self.ocpp_id is not None

    @property
    def rating(self) -> tuple[float, float, int]:
        """Volts, amps and phases, with the defaults filled in."""
        if self.level == 1:
            volts, amps, phases = 120, 16, 1
        elif self.is_real:
            # Of the common ratings, this one writes the least current and reserves the most phases.
            volts, amps, phases = 230, 16, 3
        else:
            volts, amps, phases = 240, 32, 1
        return self.volts or volts, self.amps or amps, self.phases or phases

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.names and self.count not in (None, len(self.names)):
            raise ValueError(f"count is {self.count}, but there are {len(self.names)} names")
        if self.min_a > (rating_a := self.rating[1]):
            raise ValueError(f"min_a is above the port's rating of {rating_a:g} A")
        if self.safe_a and not self.min_a <= self.safe_a <= rating_a:
            raise ValueError(
                f"safe_a must be 0, or from {self.min_a:g} A to the port's rating of {rating_a:g} A"
            )
        if self.endpoint is not None and self.ocpp_id is not None:
            raise ValueError("a charger is reached by Modbus or by OCPP; give endpoint or ocpp_id, not both")
        return self


class FeederSpec(Section):
    """One of `[[feeders]]`: a cable with a current limit on each of its three phases."""

    name: str
    limit_a: Annotated[tuple[Positive, Positive, Positive], BeforeValidator(_per_phase)]
    parent: str | None = None
