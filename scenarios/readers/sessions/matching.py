"""Which rows, of one file or of several, are versions of one session. docs/input-checks.md has the rules."""

from functools import cached_property

import numpy as np
import pandas as pd

from scenarios.arrays import Bools, Floats, Ints
from scenarios.local_times import MS_PER_HOUR

_MINUTE_MS = 60_000


class _Keys:
    """What rows are compared by. A name is a number, or -1 for none. An unfinished row ends as it starts."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.session, self.port, self.vehicle = (
            pd.factorize(rows[k])[0] for k in ("session", "port", "vehicle")
        )
        self.office, self.kwh, self.start_ms = (
            rows[k].to_numpy() for k in ("office", "energy_kwh", "start_ms")
        )
        self.is_open = (rows["end_ms"].isna() | rows["energy_kwh"].isna() | rows["end_is_assumed"]).to_numpy()
        self.file, self.is_row_number = rows["file"].to_numpy(), rows["is_row_number"].to_numpy()
        self.end_ms = np.fmax(rows["end_ms"].to_numpy(), self.start_ms)

    def neighbours(self, among: Bools, *keys: Ints | Floats) -> "_Pairs":
        """Each of these rows with the next in time that has the same keys."""
        rows = np.flatnonzero(among)
        rows = rows[np.lexsort([key[rows] for key in (self.kwh, self.end_ms, self.start_ms, *keys)])]
        same = np.logical_and.reduce([np.diff(key[rows]) == 0 for key in keys])
        return _Pairs(self, rows[:-1][same], rows[1:][same])


class _Pairs:
    """Pairs of rows, of which the `first` starts no later than the `second`."""

    def __init__(self, keys: _Keys, first: Ints, second: Ints) -> None:
        self.keys, self.first, self.second = keys, first, second
        self.later_ms = keys.start_ms[second] - keys.start_ms[first]
        self.gap_ms = keys.start_ms[second] - keys.end_ms[first]
        self.same_start = self.later_ms < _MINUTE_MS  # One export may have seconds, and another not.
        self.same_end = np.abs(keys.end_ms[second] - keys.end_ms[first]) < _MINUTE_MS
        self.same_kwh = np.abs(keys.kwh[second] - keys.kwh[first]) < 0.0051
        self.same_office = keys.office[first] == keys.office[second]
        numbered = keys.is_row_number[first] & keys.is_row_number[second]
        self.numbered_anew = numbered & (
            keys.file[first] != keys.file[second]
        )  # so their ids may say nothing
        self.same_port, self.other_port = self._compared(keys.port)
        self.same_vehicle, self.other_vehicle = self._compared(keys.vehicle)

    def _compared(self, names: Ints) -> tuple[Bools, Bools]:
        one, other = names[self.first], names[self.second]
        return (one == other) & (one >= 0), (one != other) & (one >= 0) & (other >= 0)

    @cached_property
    def overlap(self) -> Bools:
        """Whether the stays share some time. A failed start does not with the session that follows it."""
        is_open = self.keys.is_open[self.first] | self.keys.is_open[self.second]
        are_instants = (self.later_ms == 0) & (self.gap_ms == 0) & self.same_end
        return np.asarray((self.gap_ms < 0) | (self.same_start & is_open) | are_instants)

    def where(self, chosen: Bools) -> Ints:
        """The chosen pairs, as two rows of indices."""
        return np.stack([self.first[chosen], self.second[chosen]])


def match_sessions(rows: pd.DataFrame, among: Bools) -> Ints:
    """For each row, the first that is a version of the same session. Only those `among` are matched."""
    keys = _Keys(rows)
    links = [*_links_by_id(keys, among), *_links_by_time(keys, among)]
    if "other_cells" in rows:
        nameless = among & (keys.session < 0) & (keys.port < 0) & (keys.vehicle < 0)
        equal = (rows[name].to_numpy() for name in ("other_cells", "charge_end_ms", "energy_kwh"))
        pairs = keys.neighbours(nameless, keys.start_ms, keys.end_ms, *equal)
        links.append(pairs.where(pairs.same_start))
    one, other = np.concatenate([np.zeros((2, 0), np.int64), *links], axis=1)
    first = np.arange(len(rows))
    while (apart := first[one] != first[other]).any():
        ends = first[one[apart]], first[other[apart]]
        np.minimum.at(first, np.maximum(*ends), np.minimum(*ends))
        while (first != (root := first[first])).any():
            first = root
    return first


def _links_by_id(keys: _Keys, among: Bools) -> list[Ints]:
    """An id alone proves nothing: back offices, and even chargers, each count from 1."""
    among = among & (keys.session >= 0) & (np.bincount(keys.session + 1)[keys.session + 1] > 1)
    links = []
    for also in (keys.port, keys.vehicle, keys.office * 0):
        pairs = keys.neighbours(among, keys.session, also)
        is_confirmed = (
            pairs.same_office | pairs.same_port | pairs.same_vehicle | (pairs.same_start & pairs.same_kwh)
        )
        is_same = (pairs.overlap | pairs.same_start & pairs.same_kwh) & np.select(
            [pairs.other_port, pairs.other_vehicle],
            [pairs.same_start & pairs.same_vehicle, pairs.same_start & pairs.same_office],
            is_confirmed,
        )
        if also is keys.port:
            is_same |= _were_moved(pairs)
        links.append(pairs.where(is_same))
    return links


def _were_moved(pairs: _Pairs) -> Bools:
    """The pairs in which a correction has moved the stay altogether, by hours or by a day."""
    alike = pairs.same_office & ~pairs.other_vehicle & (pairs.same_port | pairs.same_vehicle) & ~pairs.overlap
    office = pairs.keys.office[pairs.first]
    # Some exports list each metering interval of a session under its id, one straight after the other.
    lists_intervals = np.isin(office, office[alike & (pairs.gap_ms < 5 * _MINUTE_MS) & ~pairs.same_start])
    is_near = pairs.later_ms <= np.where(pairs.same_kwh, 49, 12) * MS_PER_HOUR
    return np.asarray(alike & is_near & ~lists_intervals & ~pairs.numbered_anew)


def _links_by_time(keys: _Keys, among: Bools) -> list[Ints]:
    """Where a row has no id, its port or its vehicle and its start stand for one."""
    is_numbered_anew = len(np.unique(keys.file[keys.is_row_number])) > 1
    if not ((among & (keys.session < 0)).any() or is_numbered_anew or keys.office.any()):
        return []
    at_port = keys.neighbours(among & (keys.port >= 0), keys.port)
    # A station's name may stand for several sockets, at which two cars can start in the same minute.
    stations = keys.port[at_port.first[(at_port.gap_ms < -5 * _MINUTE_MS) & ~at_port.same_start]]
    named = among & (keys.vehicle >= 0)
    links = []
    for pairs in (
        at_port,
        keys.neighbours(named, keys.vehicle),
        keys.neighbours(named, keys.port, keys.vehicle),
    ):
        is_equal = pairs.same_end & pairs.same_kwh
        is_alone = ~np.isin(keys.port[pairs.first], stations) | pairs.same_end | pairs.same_vehicle
        is_same = pairs.same_start & np.where(pairs.other_vehicle, is_equal, is_alone)
        is_same |= pairs.same_port & pairs.same_vehicle & is_equal  # Only the start was corrected.
        lacks_id = (keys.session[pairs.first] < 0) | (keys.session[pairs.second] < 0)
        # Two back offices that both have a session each give it an id of their own.
        lacks_id |= pairs.numbered_anew | (~pairs.same_office & pairs.same_port & pairs.same_start & is_equal)
        links.append(pairs.where(is_same & lacks_id & pairs.overlap & ~pairs.other_port))
    return links
