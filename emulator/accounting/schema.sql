-- Format 3. Times are milliseconds since the Unix epoch. A cost is NULL where no price was given.
-- The *_rows tables are storage; views.sql gives them the documented names and columns.
-- `solar_kwh` is the part of `energy_kwh` that came from the roof, straight or through the battery.
-- `co2_market_kg` is NULL without contracts.

CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);  -- values are JSON

CREATE TABLE vehicle_rows (id INTEGER PRIMARY KEY, name TEXT NOT NULL);  -- 0 is "unknown"

CREATE TABLE port_rows (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL, level INTEGER, profile TEXT, endpoint TEXT,
    sessions INTEGER NOT NULL DEFAULT 0, occupied_ms INTEGER NOT NULL DEFAULT 0,
    energy_kwh REAL NOT NULL DEFAULT 0, co2_kg REAL NOT NULL DEFAULT 0, cost REAL,
    solar_kwh REAL NOT NULL DEFAULT 0, standby_kwh REAL NOT NULL DEFAULT 0, co2_market_kg REAL
);

-- A session that is still open is here too, up to its last reading.
CREATE TABLE session_rows (
    id INTEGER PRIMARY KEY, name TEXT, vehicle INTEGER NOT NULL, port INTEGER NOT NULL,
    start_ms INTEGER NOT NULL, end_ms INTEGER NOT NULL,
    energy_kwh REAL NOT NULL, co2_kg REAL NOT NULL, cost REAL,
    wanted_kwh REAL, estimated INTEGER NOT NULL DEFAULT 0, source_row INTEGER,
    solar_kwh REAL NOT NULL DEFAULT 0, unmetered INTEGER NOT NULL DEFAULT 0,
    max_kw REAL, phases INTEGER,  -- what the car declared
    co2_market_kg REAL, source_file INTEGER NOT NULL DEFAULT 0,  -- the log's place among the inputs
    charge_start_ms INTEGER, charge_end_ms INTEGER,  -- when the energy flowed, if not over all of the stay
    group_id INTEGER,
    room_kwh REAL, taper_h REAL  -- a car that tapers draws at most (room_kwh less what it has had) / taper_h
);

-- Energy counts in the local month in which it flowed, a session in the month in which it began.
CREATE TABLE vehicle_month_rows (
    month TEXT NOT NULL, vehicle INTEGER NOT NULL, sessions INTEGER NOT NULL,
    energy_kwh REAL NOT NULL, co2_kg REAL NOT NULL, cost REAL, solar_kwh REAL NOT NULL DEFAULT 0,
    co2_market_kg REAL,
    PRIMARY KEY (month, vehicle)
) WITHOUT ROWID;

-- No row crosses a local midnight or a change of carbon intensity. `surplus_kwh` is the solar energy that the
-- measured powers left over. `grid_peak_kw` is NULL where the ports are the whole site.
CREATE TABLE load_rows (
    start_ms INTEGER PRIMARY KEY, end_ms INTEGER NOT NULL,
    energy_kwh REAL NOT NULL, co2_kg REAL NOT NULL, cost REAL,
    peak_kw REAL NOT NULL, g_per_kwh REAL NOT NULL,
    solar_kwh REAL NOT NULL DEFAULT 0, building_kwh REAL NOT NULL DEFAULT 0,
    solar_generated_kwh REAL NOT NULL DEFAULT 0, surplus_kwh REAL NOT NULL DEFAULT 0, grid_peak_kw REAL,
    co2_market_kg REAL, cost_per_kwh REAL,  -- the grid's price
    -- What went into the battery, what came out, and the part of that which the ports got.
    storage_in_kwh REAL NOT NULL DEFAULT 0, storage_in_co2_kg REAL NOT NULL DEFAULT 0,
    storage_in_cost REAL NOT NULL DEFAULT 0, storage_in_solar_kwh REAL NOT NULL DEFAULT 0,
    storage_out_kwh REAL NOT NULL DEFAULT 0, storage_out_co2_kg REAL NOT NULL DEFAULT 0,
    storage_out_cost REAL NOT NULL DEFAULT 0, storage_out_solar_kwh REAL NOT NULL DEFAULT 0,
    from_storage_kwh REAL NOT NULL DEFAULT 0, from_storage_co2_kg REAL NOT NULL DEFAULT 0,
    from_storage_cost REAL NOT NULL DEFAULT 0, from_storage_solar_kwh REAL NOT NULL DEFAULT 0,
    storage_loss_kwh REAL NOT NULL DEFAULT 0, storage_soc REAL  -- at the row's end
);

-- Each session's energy in the load row that starts then. It is filled only with `record_power`.
CREATE TABLE power_rows (
    session INTEGER NOT NULL, start_ms INTEGER NOT NULL, energy_kwh REAL NOT NULL,
    PRIMARY KEY (session, start_ms)
) WITHOUT ROWID;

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

CREATE TABLE set_aside (
    row INTEGER NOT NULL, reason TEXT NOT NULL, energy_kwh REAL, file INTEGER NOT NULL DEFAULT 0
);

-- Versions of sessions that a later row of the logs replaced.
CREATE TABLE change_rows (
    session TEXT, replaced TEXT NOT NULL, replaced_by TEXT NOT NULL, old_kwh REAL, new_kwh REAL, what TEXT NOT NULL
);

-- 0 is "unknown".
CREATE TABLE group_rows (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL, sessions INTEGER NOT NULL,
    energy_kwh REAL NOT NULL, co2_kg REAL NOT NULL, cost REAL, solar_kwh REAL NOT NULL DEFAULT 0, co2_market_kg REAL
);

-- Columns of the logs that sessions can be grouped by. `codes` has a 32-bit little-endian integer for each
-- session in order of id: its place in the JSON list `names`, or -1.
CREATE TABLE label_rows (name TEXT PRIMARY KEY, names TEXT NOT NULL, codes BLOB NOT NULL);

-- What --resume starts from: NumPy arrays in a zip, with no pickles.
CREATE TABLE checkpoint (id INTEGER PRIMARY KEY CHECK (id = 1), state BLOB NOT NULL);
