"""A charge point's configuration keys (section 9 of the standard)."""

import re
from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from typing import NamedTuple

from charger_drivers.ocpp.frames import ENERGY
from scenarios.errors import InputError

MEASURANDS = (
    ENERGY,
    "Power.Active.Import",
    "Power.Offered",
    "Current.Import",
    "Current.Offered",
    "Voltage",
    "Frequency",
    "SoC",
    *(f"{name}.L{line}" for name in ("Current.Import", "Voltage") for line in (1, 2, 3)),
    *(f"Voltage.L{line}-N" for line in (1, 2, 3)),
)
UNITS_KEY = "ChargingScheduleAllowedChargingRateUnit"

# Each of these gives a value in its usual spelling, or raises ValueError with what was expected.
Reader = Callable[[str], str]


def _whole_number(text: str) -> str:
    if not re.fullmatch(r"\s*[0-9]{1,9}\s*", text):
        raise ValueError("a whole number from 0 to 999999999")
    return str(int(text))


def _boolean(text: str) -> str:
    if (word := text.strip().lower()) not in ("true", "false"):
        raise ValueError("true or false")
    return word


def list_of(choices: Collection[str]) -> Reader:
    """A reader of a comma-separated list. One unknown item refuses it whole."""
    spelling = {choice.casefold(): choice for choice in choices}

    def read(text: str) -> str:
        items = [item.strip().casefold() for item in text.split(",") if item.strip()]
        if not spelling.keys() >= set(items):
            raise ValueError(f"a comma-separated list out of {', '.join(choices)}")
        return ",".join(dict.fromkeys(spelling[item] for item in items))

    return read


def _rotations(text: str) -> str:
    item = r"\s*([0-9]+\.)?(NotApplicable|Unknown|RST|RTS|SRT|STR|TRS|TSR)\s*"
    if not re.fullmatch(f"{item}(,{item})*", text, re.IGNORECASE):
        raise ValueError("a list such as 1.RST,2.STR")
    return text


_measurands = list_of(MEASURANDS)


class _Key(NamedTuple):
    value: str
    read: Reader | None  # None: it follows from the hardware
    readonly: bool = False  # to a central system. A scenario may still choose it


_KEYS = {
    "AllowOfflineTxForUnknownId": _Key("true", _boolean),
    "AuthorizeRemoteTxRequests": _Key("false", _boolean),
    "ClockAlignedDataInterval": _Key("0", _whole_number),
    "ConnectionTimeOut": _Key("60", _whole_number),
    "ConnectorPhaseRotation": _Key("", _rotations),
    "GetConfigurationMaxKeys": _Key("100", _whole_number, True),
    "HeartbeatInterval": _Key("300", _whole_number),
    "LocalAuthorizeOffline": _Key("true", _boolean),
    "LocalPreAuthorize": _Key("false", _boolean),
    "MeterValuesAlignedData": _Key(ENERGY, _measurands),
    "MeterValuesSampledData": _Key(
        f"{ENERGY},Power.Active.Import,Current.Import,Current.Offered,Voltage", _measurands
    ),
    "MeterValuesSampledDataMaxLength": _Key(str(len(MEASURANDS)), None, True),
    "MeterValueSampleInterval": _Key("60", _whole_number),
    "NumberOfConnectors": _Key("", None, True),
    "ResetRetries": _Key("1", _whole_number),
    "StopTransactionOnEVSideDisconnect": _Key("true", None, True),
    "StopTransactionOnInvalidId": _Key("true", _boolean),
    "StopTxnAlignedData": _Key("", _measurands),
    "StopTxnSampledData": _Key("", _measurands),
    "SupportedFeatureProfiles": _Key("Core,SmartCharging,RemoteTrigger", None, True),
    "TransactionMessageAttempts": _Key("3", _whole_number),
    "TransactionMessageRetryInterval": _Key("60", _whole_number),
    "UnlockConnectorOnEVSideDisconnect": _Key("true", _boolean),
    "WebSocketPingInterval": _Key("30", _whole_number),
    "ChargeProfileMaxStackLevel": _Key("100", _whole_number, True),
    UNITS_KEY: _Key("Current,Power", list_of(("Current", "Power")), True),
    "ChargingScheduleMaxPeriods": _Key("1440", _whole_number, True),
    "ConnectorSwitch3to1PhaseSupported": _Key("", None, True),
    "MaxChargingProfilesInstalled": _Key("100", _whole_number, True),
}
_SPELLING = {name.casefold(): name for name in _KEYS}
KEY_NAMES = tuple(_KEYS)
MEASURAND_KEYS = tuple(name for name, key in _KEYS.items() if key.read is _measurands)


def key_named(name: str) -> str | None:
    """The key's own spelling, since names ignore case. None if there is no such key."""
    return _SPELLING.get(name.casefold())


def is_readonly(key: str) -> bool:
    """Whether a central system may only read the key."""
    return _KEYS[key].readonly


def read_value(key: str, text: str) -> str:
    """A value in its usual spelling. Raises ValueError with what was expected."""
    if (read := _KEYS[key].read) is None:
        raise ValueError("no value, because it follows from the hardware")
    return read(text)


def checked_configuration(values: Mapping[str, object]) -> dict[str, str]:
    """A user's first values of keys, spelt as usual. Raises `InputError` for a wrong one."""
    checked = {}
    for name, value in values.items():
        if (key := key_named(name)) is None:
            hint = "".join(f" Did you mean '{each}'?" for each in get_close_matches(name, _KEYS, 1))
            raise InputError(f"ocpp.configuration: the charge points have no key {name!r}.{hint}")
        try:
            checked[key] = read_value(key, str(value))
        except ValueError as expected:
            raise InputError(f"ocpp.configuration.{key}: it takes {expected}.") from None
    return checked


class Configuration(dict[str, str]):
    """The values of one charge point's keys. It holds only those that are not the defaults."""

    def __missing__(self, key: str) -> str:
        return _KEYS[key].value

    def number(self, key: str) -> int:
        """The value of a key that is a whole number."""
        return int(self[key])

    def is_on(self, key: str) -> bool:
        """The value of a key that is true or false."""
        return self[key] == "true"

    def items_of(self, key: str) -> list[str]:
        """The value of a key that is a list."""
        return self[key].split(",") if self[key] else []
