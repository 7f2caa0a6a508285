"""What the user of a run that speaks OCPP must know before it starts."""

from collections.abc import Iterator

from charger_drivers.addresses import is_loopback
from emulator.setup.options import Options
from scenarios.ocpp import WRITING_KEYS, OcppSpec, has_passwords

_KEYS_WITHOUT_EFFECT = {
    "connectorphaserotation": "it only describes the wiring, which [[ports]] sets",
    "resetretries": "a reset never fails",
    "unlockconnectoronevsidedisconnect": "the cable's lock is not emulated",
}


def ocpp_warnings(spec: OcppSpec, options: Options, *, has_real_chargers: bool) -> Iterator[str]:
    """The warnings for both directions."""
    if has_real_chargers:
        yield from _as_central_system(spec, options.allow_writes)
    if options.serving and options.serving.ocpp_url:
        yield from _as_charge_points(spec, options.serving.ocpp_url)


def _as_central_system(spec: OcppSpec, allow_writes: bool) -> Iterator[str]:
    if not allow_writes:
        for key in sorted(WRITING_KEYS & spec.model_fields_set):
            yield f"ocpp.{key} has no effect without --allow-writes."
    if spec.cards is None:
        yield "Every card is accepted at the OCPP chargers, so anyone can charge. List yours in ocpp.cards."
    if not spec.certificate and has_passwords(spec) and not is_loopback(spec.listen.strip()):
        yield "The chargers' passwords and cards cross the network in clear. Give ocpp.certificate for TLS."


def _as_charge_points(spec: OcppSpec, url: str) -> Iterator[str]:
    if url.startswith("ws:") and has_passwords(spec) and not is_loopback(url):
        yield "The charge points' passwords cross the network in clear. Use a wss:// URL for TLS."
    for key in spec.configuration:
        if cause := _KEYS_WITHOUT_EFFECT.get(key.casefold()):
            yield f"ocpp.configuration.{key} has no effect but to be reported: {cause}."
