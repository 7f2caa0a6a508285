-- Format 1. Times are milliseconds since the Unix epoch. A cost is NULL where no price was given.
-- The *_rows tables are storage; the views below carry the documented names and columns.

CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);  -- values are JSON

CREATE TABLE vehicle_rows (id INTEGER PRIMARY KEY, name TEXT NOT NULL);  -- 0 is "unknown"

CREATE TABLE port_rows (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL, level INTEGER, profile TEXT, endpoint TEXT,
    sessions INTEGER NOT NULL DEFAULT 0, occupied_ms INTEGER NOT NULL DEFAULT 0,
    energy_kwh REAL NOT NULL DEFAULT 0, co2_kg REAL NOT NULL DEFAULT 0, cost REAL
);

-- A session that is still open is here too, up to its last reading.
CREATE TABLE session_rows (
    id INTEGER PRIMARY KEY, name TEXT, vehicle INTEGER NOT NULL, port INTEGER NOT NULL,
    start_ms INTEGER NOT NULL, end_ms INTEGER NOT NULL,
    energy_kwh REAL NOT NULL, co2_kg REAL NOT NULL, cost REAL,
    wanted_kwh REAL, estimated INTEGER NOT NULL DEFAULT 0, source_row INTEGER
);

-- Energy counts in the local month in which it flowed, a session in the month in which it began.
CREATE TABLE vehicle_month_rows (
    month TEXT NOT NULL, vehicle INTEGER NOT NULL, sessions INTEGER NOT NULL,
    energy_kwh REAL NOT NULL, co2_kg REAL NOT NULL, cost REAL,
    PRIMARY KEY (month, vehicle)
) WITHOUT ROWID;

-- No row crosses a local midnight or a change of carbon intensity.
CREATE TABLE load_rows (
    start_ms INTEGER PRIMARY KEY, end_ms INTEGER NOT NULL,
    energy_kwh REAL NOT NULL, co2_kg REAL NOT NULL, cost REAL,
    peak_kw REAL NOT NULL, g_per_kwh REAL NOT NULL
);

CREATE TABLE period_rows (
    period INTEGER NOT NULL, level INTEGER NOT NULL, start_ms INTEGER NOT NULL,
    signal REAL, requests INTEGER NOT NULL, grants INTEGER NOT NULL, capacity INTEGER NOT NULL,
    PRIMARY KEY (period, level)
) WITHOUT ROWID;

-- Analysis of a fleet. None of it is known to the control unit.
CREATE TABLE fleet_rows (
    vehicle INTEGER PRIMARY KEY, class TEXT NOT NULL, f1 REAL, f2 REAL,
    demand_l1 REAL, demand_l2 REAL, share_l1 REAL, share_l2 REAL, optimum_l1 REAL, optimum_l2 REAL,
    denied INTEGER, longest_wait_h REAL
);

-- Curves for the figures of convergence. `vehicle` is 0 for a measure of the whole fleet.
CREATE TABLE trace_rows (
    period INTEGER NOT NULL, level INTEGER NOT NULL, measure TEXT NOT NULL, vehicle INTEGER NOT NULL,
    value REAL
);

CREATE TABLE event_rows (time_ms INTEGER NOT NULL, port INTEGER, kind TEXT NOT NULL, detail TEXT NOT NULL);

-- Raw values, for real chargers and wherever a reading was in doubt.
CREATE TABLE reading_rows (
    time_ms INTEGER NOT NULL, port INTEGER NOT NULL, state TEXT NOT NULL,
    power_w REAL, meter_kwh REAL, doubtful INTEGER NOT NULL
);

CREATE TABLE set_aside (row INTEGER NOT NULL, reason TEXT NOT NULL, energy_kwh REAL);

-- What --resume starts from: NumPy arrays in a zip, with no pickles.
CREATE TABLE checkpoint (id INTEGER PRIMARY KEY CHECK (id = 1), state BLOB NOT NULL);

-- In the views a time is ISO 8601 text in UTC, and comes again at the end of the row in milliseconds.

CREATE VIEW vehicles AS
SELECT
    v.name AS vehicle, coalesce(m.sessions, 0) AS sessions,
    coalesce(m.energy_kwh, 0.0) AS energy_kwh, coalesce(m.co2_kg, 0.0) AS co2_kg, m.cost,
    f.class, f.f1, f.f2, f.demand_l1, f.demand_l2, f.share_l1, f.share_l2, f.optimum_l1, f.optimum_l2,
    f.denied, f.longest_wait_h, v.id
FROM vehicle_rows v
LEFT JOIN (
    SELECT vehicle, sum(sessions) AS sessions, total(energy_kwh) AS energy_kwh, total(co2_kg) AS co2_kg,
        sum(cost) AS cost
    FROM vehicle_month_rows GROUP BY vehicle
) m ON m.vehicle = v.id
LEFT JOIN fleet_rows f ON f.vehicle = v.id
WHERE v.id != 0 OR m.sessions > 0 OR m.energy_kwh != 0;

CREATE VIEW sessions AS
SELECT
    coalesce(s.name, CAST(s.id AS TEXT)) AS session, v.name AS vehicle, p.name AS port, p.level,
    strftime('%Y-%m-%dT%H:%M:%fZ', s.start_ms / 1000.0, 'unixepoch') AS start,
    strftime('%Y-%m-%dT%H:%M:%fZ', s.end_ms / 1000.0, 'unixepoch') AS "end",
    s.energy_kwh, s.co2_kg, CASE WHEN s.estimated THEN 'estimated' ELSE 'metered' END AS quality,
    s.cost, s.wanted_kwh, s.source_row, s.id, s.start_ms, s.end_ms
FROM session_rows s LEFT JOIN vehicle_rows v ON v.id = s.vehicle LEFT JOIN port_rows p ON p.id = s.port;

CREATE VIEW periods AS
SELECT
    period, strftime('%Y-%m-%dT%H:%M:%fZ', start_ms / 1000.0, 'unixepoch') AS start,
    level, signal, requests, grants, capacity, start_ms
FROM period_rows;

CREATE VIEW load AS
SELECT
    strftime('%Y-%m-%dT%H:%M:%fZ', start_ms / 1000.0, 'unixepoch') AS start,
    strftime('%Y-%m-%dT%H:%M:%fZ', end_ms / 1000.0, 'unixepoch') AS "end",
    energy_kwh, co2_kg, cost, peak_kw, g_per_kwh, start_ms, end_ms
FROM load_rows;

CREATE VIEW ports AS
SELECT
    name AS port, level, sessions, energy_kwh, co2_kg, cost, occupied_ms / 3600000.0 AS occupied_h,
    profile, endpoint, id
FROM port_rows;

CREATE VIEW events AS
SELECT
    strftime('%Y-%m-%dT%H:%M:%fZ', e.time_ms / 1000.0, 'unixepoch') AS time,
    p.name AS port, e.kind, e.detail, e.rowid AS id, e.time_ms
FROM event_rows e LEFT JOIN port_rows p ON p.id = e.port;

CREATE VIEW readings AS
SELECT
    strftime('%Y-%m-%dT%H:%M:%fZ', r.time_ms / 1000.0, 'unixepoch') AS time,
    p.name AS port, r.state, r.power_w, r.meter_kwh, r.doubtful, r.rowid AS id, r.time_ms
FROM reading_rows r LEFT JOIN port_rows p ON p.id = r.port;
