"""What a client knows of one socket of a charger. The driver and `probe` both use it."""

import math

from charger_drivers.modbus.client.connection import RefusalError
from charger_drivers.modbus.client.read_plans import plans_for
from charger_drivers.modbus.client.registers import RegisterClient, number


class RemoteCharger:
    """A charger's read plans and watchdog settings, which are the profile's until they have been read."""

    def __init__(self, client: RegisterClient) -> None:
        self._client = client
        self.plans = plans_for(client.profile)
        self.watchdog_s = client.profile.watchdog.timeout_s
        self.fallback_a = client.profile.watchdog.fallback_a

    async def read_settings(self) -> None:
        """Read what differs between chargers of one make: firmware, watchdog time and fallback current."""
        client, version = self._client, self.plans.version
        if version and version in (words := await client.fetch(self.plans.identify)):
            profile = client.profile.at_firmware(version.firmware(words[version]))
            if profile is not client.profile:
                client.profile, self.plans = profile, plans_for(profile)
                client.refused.clear()
        words = await client.fetch(self.plans.settings)
        if not math.isnan(watchdog_s := number(words, self.plans.watchdog)):
            self.watchdog_s = watchdog_s
        if self.plans.fallback:
            # A charger that will not tell may fall back to anything.
            fallback_a = number(words, self.plans.fallback)
            self.fallback_a = math.inf if math.isnan(fallback_a) else fallback_a

    async def read_rating_a(self) -> float:
        """NaN if the charger does not tell."""
        try:
            return number(await self._client.fetch(self.plans.nameplate), self.plans.rating)
        except RefusalError:
            return math.nan
