-- The documented names and columns of the tables in schema.sql.
-- A time is ISO 8601 text in UTC, and comes again in milliseconds.

CREATE VIEW vehicles AS
SELECT
    v.name AS vehicle, coalesce(m.sessions, 0) AS sessions,
    coalesce(m.energy_kwh, 0.0) AS energy_kwh, coalesce(m.co2_kg, 0.0) AS co2_kg, m.cost,
    f.class, f.f1, f.f2, f.demand_l1, f.demand_l2, f.share_l1, f.share_l2, f.optimum_l1, f.optimum_l2,
    f.denied, f.longest_wait_h, v.id, coalesce(m.solar_kwh, 0.0) AS solar_kwh, m.co2_market_kg
FROM vehicle_rows v
LEFT JOIN (
    SELECT vehicle, sum(sessions) AS sessions, total(energy_kwh) AS energy_kwh, total(co2_kg) AS co2_kg,
        sum(cost) AS cost, total(solar_kwh) AS solar_kwh, sum(co2_market_kg) AS co2_market_kg
    FROM vehicle_month_rows GROUP BY vehicle
) m ON m.vehicle = v.id
LEFT JOIN fleet_rows f ON f.vehicle = v.id
WHERE v.id != 0 OR m.sessions > 0 OR m.energy_kwh != 0;

CREATE VIEW sessions AS
SELECT
    coalesce(s.name, CAST(s.id AS TEXT)) AS session, v.name AS vehicle, p.name AS port, p.level,
    strftime('%Y-%m-%dT%H:%M:%fZ', s.start_ms / 1000.0, 'unixepoch') AS start,
    strftime('%Y-%m-%dT%H:%M:%fZ', s.end_ms / 1000.0, 'unixepoch') AS "end",
    s.energy_kwh, s.co2_kg,
    CASE WHEN s.unmetered THEN 'unmetered' WHEN s.estimated THEN 'estimated' ELSE 'metered' END AS quality,
    s.cost, s.wanted_kwh, s.source_row, s.id, s.start_ms, s.end_ms, s.solar_kwh, s.co2_market_kg,
    g.name AS "group", s.source_file, coalesce(s.charge_start_ms, s.start_ms) AS charge_start_ms,
    coalesce(s.charge_end_ms, s.end_ms) AS charge_end_ms
FROM session_rows s LEFT JOIN vehicle_rows v ON v.id = s.vehicle LEFT JOIN port_rows p ON p.id = s.port
LEFT JOIN group_rows g ON g.id = s.group_id;

CREATE VIEW groups AS
SELECT name AS "group", sessions, energy_kwh, co2_kg, cost, solar_kwh, co2_market_kg, id FROM group_rows;

CREATE VIEW periods AS
SELECT
    period, strftime('%Y-%m-%dT%H:%M:%fZ', start_ms / 1000.0, 'unixepoch') AS start,
    level, signal, requests, grants, capacity, start_ms
FROM period_rows;

-- What the roof and the battery gave and no booked load took was exported, and the import is what balances the row.
CREATE VIEW load AS
SELECT
    strftime('%Y-%m-%dT%H:%M:%fZ', start_ms / 1000.0, 'unixepoch') AS start,
    strftime('%Y-%m-%dT%H:%M:%fZ', end_ms / 1000.0, 'unixepoch') AS "end",
    energy_kwh, co2_kg, cost, peak_kw, g_per_kwh, start_ms, end_ms, solar_kwh, building_kwh, solar_generated_kwh,
    max(building_kwh + energy_kwh - solar_generated_kwh + surplus_kwh + storage_in_kwh - storage_out_kwh, 0.0)
        AS grid_import_kwh,
    max(surplus_kwh, solar_generated_kwh - building_kwh - energy_kwh - storage_in_kwh + storage_out_kwh)
        AS grid_export_kwh,
    coalesce(grid_peak_kw, peak_kw) AS grid_peak_kw, co2_market_kg,
    storage_in_kwh, storage_out_kwh, storage_loss_kwh, from_storage_kwh, storage_in_co2_kg, storage_out_co2_kg,
    storage_soc
FROM load_rows;

CREATE VIEW ports AS
SELECT
    name AS port, level, sessions, energy_kwh, co2_kg, cost, occupied_ms / 3600000.0 AS occupied_h,
    profile, endpoint, id, solar_kwh, standby_kwh, co2_market_kg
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
