// One vehicle's statement. It takes the place of the report, so that it prints by itself.
const STATEMENT_ADDRESS = "#vehicle=";

function statementLink(name) {
  return element("a", { href: STATEMENT_ADDRESS + encodeURIComponent(name) }, name);
}

function byKey(columns, row) {
  return Object.fromEntries(columns.map((column, place) => [column.key, row[place]]));
}

function totalRow(columns, label, totals) {
  const texts = columns.map((column) => (column.decimals === null ? "" : written(totals[column.key] ?? 0, column.decimals)));
  const cells = columns.map((column, place) => cell("td", column, place ? texts[place] : label));
  return element("tfoot", {}, element("tr", { className: "total" }, ...cells));
}

function monthsTable({ columns, groups }, index, vehicle) {
  if (!groups[index].length) return [element("caption", {}, "None.")];
  return [tableHead(columns), tableBody(columns, groups[index]), totalRow(columns, "Total", vehicle)];
}

// A table for each month. Its total is the ledger's for that month, which the rows must add up to.
function sessionTables({ columns, groups }, months, index) {
  const rows = groups[index];
  if (!rows.length) return [element("p", { className: "hint" }, "None.")];
  const hasValues = (place) => columns[place].key !== "in_month" && rows.some((row) => row[place] !== null);
  const places = [...columns.keys()].filter(hasValues);
  const shown = places.map((place) => columns[place]);
  return [...new Set(rows.map((row) => row.at(-1)))].map((month) => {
    const own = rows.filter((row) => row.at(-1) === month).map((row) => places.map((place) => row[place]));
    const table = element("table", { className: "lines" }, element("caption", {}, month), tableHead(shown), tableBody(shown, own));
    const totals = months?.groups[index].find((row) => row[0] === month);
    if (totals) table.append(totalRow(shown, `Total for ${month}`, byKey(months.columns, totals)));
    return table;
  });
}

function showStatement(index) {
  const { columns, rows } = data.vehicles;
  const vehicle = byKey(columns, rows[index]);
  const part = (name) => document.getElementById(`statement-${name}`);
  const tile = (label, value, unit) =>
    element("div", {}, element("dt", {}, label), element("dd", {}, `${value} `, element("small", {}, unit)));

  const hasMarket = "co2_market_kg" in vehicle;
  const tiles = [
    tile(hasMarket ? "CO₂, location-based" : "CO₂", written(vehicle.co2_kg, 3), "kg"),
    ...(hasMarket ? [tile("CO₂, market-based", written(vehicle.co2_market_kg ?? 0, 3), "kg")] : []),
    tile("Energy", written(vehicle.energy_kwh, 3), "kWh"),
    tile("Sessions", written(vehicle.sessions, 0), ""),
  ];
  if ("solar_kwh" in vehicle) {
    const percent = (kwh) => (vehicle.energy_kwh ? `kWh, ${written((100 * kwh) / vehicle.energy_kwh, 0)}%` : "kWh");
    for (const [label, kwh] of [["From the roof", vehicle.solar_kwh], ["From the grid", vehicle.energy_kwh - vehicle.solar_kwh]]) {
      tiles.push(tile(label, written(kwh, 3), percent(kwh)));
    }
  }
  if ("cost" in vehicle) tiles.push(tile("Cost", written(vehicle.cost, 2), data.currency ?? ""));
  const combustionKg = vehicle.energy_kwh * data.combustionKgPerKwh;
  part("vehicle").textContent = vehicle.vehicle;
  part("totals").replaceChildren(...tiles);
  part("combustion").textContent = written(combustionKg, 1);
  const avoidedKg = combustionKg - vehicle.co2_kg;
  const amount = `${written(Math.abs(avoidedKg), 1)} kg`;
  part("avoided").textContent = avoidedKg < 0 ? `charging emitted ${amount} more` : `${amount} was avoided`;
  if (data.months) part("months").replaceChildren(...monthsTable(data.months, index, vehicle));
  if (data.sessions) part("sessions").replaceChildren(...sessionTables(data.sessions, data.months, index));
  document.getElementById("statement").hidden = false;
}

for (const name of ["months", "sessions"]) {
  const box = document.getElementById(`statement-${name}`)?.closest(".scroll");
  box?.after(downloadButton(`statement-${name}`, () => shownRows(box)));
}

function followAddress() {
  const wanted = location.hash.startsWith(STATEMENT_ADDRESS)
    ? new URLSearchParams(location.hash.slice(1)).get("vehicle")
    : null;
  const index = data.vehicles.rows.findIndex((row) => row[0] === wanted);
  const report = document.querySelector("main");
  const wasHidden = report.hidden;
  report.hidden = index >= 0;
  document.getElementById("statement").hidden = index < 0;
  if (index >= 0) {
    showStatement(index);
    document.getElementById("statement-vehicle").focus();
    scrollTo(0, 0);
  } else if (wasHidden) {
    document.getElementById("vehicles").scrollIntoView();
  }
}
