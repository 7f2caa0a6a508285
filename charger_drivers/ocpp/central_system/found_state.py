"""What a real charger had before we changed it, and handing it back so."""

import math

from charger_drivers.ocpp.central_system.calls import change_key, read_key
from charger_drivers.ocpp.central_system.charger import Charger
from charger_drivers.ocpp.central_system.connector import IN_TRANSACTION, Connector
from charger_drivers.ocpp.central_system.limit_profiles import WAYS, LimitProfiles, Role
from stations.pilot import MIN_CURRENT_A


class FoundState:
    """Each value is in the ledger before it is changed, so a resumed run hands back what the first found.

    OCPP 1.6 cannot list profiles. It shows only the limit that they give together.
    """

    saved_state = "ranges_a keys is_handed_back"

    def __init__(self, charger: Charger, profiles: LimitProfiles) -> None:
        self._charger, self._profiles = charger, profiles
        # By connector: the lowest and highest limit, and whether a transaction's own profile may be in them.
        self._ranges_a: dict[int, tuple[float, float, bool]] = {}
        self.keys: dict[str, str | None] = {}  # the changed ones. None: the value could not be read
        self.is_handed_back = False  # so that a resumed run looks again, since the owner may have changed it

    async def look_at_limits(self) -> None:
        """Note the limits of the connectors that are new, and choose the lasting limit of each."""
        if self.is_handed_back:
            self._ranges_a, self.keys, self.is_handed_back = {}, {}, False
        for number, connector in self._charger.connectors.items():
            safe = connector.target.safe
            if number not in self._ranges_a:
                # A charger that hangs up on these calls is not asked again.
                self._ranges_a[number] = math.nan, math.nan, False
                if math.isinf(safe.amps):
                    await self._clear(connector)  # what an earlier run left is not the charger's own
                range_a = await self._profiles.read_range_a(connector)
                self._ranges_a[number] = *range_a, connector.status in IN_TRANSACTION
                await self._charger.await_saving()
            if math.isfinite(safe.amps):
                connector.lasting_a = safe.to_leave_a(self._found_a(connector))

    async def change_key(self, key: str, present: str | None, value: str) -> bool:
        """Change a configuration key whose value has just been read. Returns whether that was accepted."""
        self.keys.setdefault(key, present)
        await self._charger.await_saving()
        return await change_key(self._charger, key, value)

    async def _restore_key(self, key: str) -> bool:
        """Whether the key has the value that it was found with."""
        if (found := self.keys[key]) is None:
            return False
        return await read_key(self._charger, key) == found or await change_key(self._charger, key, found)

    async def hand_back(self) -> dict[int, str]:
        """Restore the limits and then the keys. Says for each port what could not be restored."""
        connectors = self._charger.connectors.values()
        limits = [await self._restore_limit(each) for each in connectors]
        keys = [f"its {key} could not be set back" for key in self.keys if not await self._restore_key(key)]
        return {
            connector.target.port: "; ".join(filter(None, (limit, *keys)))
            for connector, limit in zip(connectors, limits, strict=True)
            if limit or keys
        }

    def left_unreached(self) -> dict[int, str]:
        """What `hand_back` says of a charger that is offline, or does not answer."""
        left = {}
        for number, connector in self._charger.connectors.items():
            target = connector.target
            if not connector.has_safe_limit and target.safe.amps < target.rating_a:
                left[target.port] = "it has not accepted its safe current"
            elif number in self._ranges_a and not self.is_handed_back:
                kept = [*[f"a limit of {connector.lasting_a:g} A"] * connector.has_safe_limit, *self.keys]
                if kept:
                    left[target.port] = f"it could not be reached, and keeps what was set: {', '.join(kept)}"
        return left

    def _found_a(self, connector: Connector) -> float:
        highest_a = self._ranges_a[connector.target.connector][1]
        return connector.target.rating_a if math.isnan(highest_a) else highest_a

    async def _clear(self, connector: Connector) -> bool:
        roles = (Role.EXTRA, Role.EXPIRING, Role.LASTING)
        return all([await self._profiles.clear(connector, role) for role in roles])

    async def _restore_limit(self, connector: Connector) -> str:
        profiles, safe = self._profiles, connector.target.safe
        if connector.target.connector not in self._ranges_a:
            return self.left_unreached().get(connector.target.port, "")
        connector.wanted_phases = None
        if safe.stated or safe.amps < self._found_a(connector):
            return await self._leave_safe(connector)
        if not await self._clear(connector):
            lasting = (
                f"a limit of {connector.lasting_a:g} A"
                if connector.has_safe_limit
                else "ours until it expires"
            )
            if connector.has_safe_limit:
                await self._leave(connector, connector.lasting_a)
            return f"it does not clear profiles, and keeps {lasting}"
        lowest_a, highest_a, in_transaction = self._ranges_a[connector.target.connector]
        now_lowest_a, now_highest_a = await profiles.read_range_a(connector)
        if not (now_lowest_a > lowest_a or now_highest_a > highest_a):
            return await self._release_transaction(connector)
        # A transaction's own profile ends with it, so its limit must not be put back for good.
        was_replaced = profiles.level == 0 or not in_transaction
        if was_replaced and lowest_a == highest_a >= MIN_CURRENT_A:
            if await profiles.write_lasting(connector, highest_a, Role.PUT_BACK):
                return f"its own profile was replaced by another with the same limit, {highest_a:g} A"
        elif now_highest_a > safe.amps:
            return await self._leave_safe(connector)
        return f"its own limit, which was as low as {lowest_a:g} A, is no longer in force"

    async def _release_transaction(self, connector: Connector) -> str:
        """A charger that reads its defaults only at a start would go back to one of ours."""
        found_a = self._found_a(connector)
        if WAYS[self._profiles.way].extra == "TxProfile" and await self._profiles.write_extra(
            connector, found_a, 0
        ):
            return f"its running transaction keeps a limit of {found_a:g} A until it ends"
        return ""

    async def _leave_safe(self, connector: Connector) -> str:
        safe = connector.target.safe
        if not await self._leave(connector, safe.amps):
            return "it has not accepted its safe current"
        return "" if safe.stated else f"it keeps a limit of {safe.amps:g} A, so that all ports fit the limits"

    async def _leave(self, connector: Connector, limit_a: float) -> bool:
        profiles, connector.lasting_a = self._profiles, limit_a
        has_lasting = await profiles.write_lasting(connector, limit_a)
        if not await profiles.write_extra(connector, limit_a, 0) and profiles.way:
            await profiles.clear(connector, Role.EXTRA)
        if has_lasting and await profiles.clear(connector, Role.EXPIRING):
            return True
        return await profiles.write_expiring(connector, limit_a, 1, may_stack=has_lasting)
