// One vehicle's statement. It takes the place of the report, so that it prints by itself.
const STATEMENT_ADDRESS = "#vehicle=";

function statementLink(name) {
  return element("a", { href: STATEMENT_ADDRESS + encodeURIComponent(name) }, name);
}

function showStatement(index) {
  const { columns, rows } = data.vehicles;
  const vehicle = Object.fromEntries(columns.map((column, place) => [column.key, rows[index][place]]));
  const part = (name) => document.getElementById(`statement-${name}`);
  const tile = (label, value, unit) =>
    element("div", {}, element("dt", {}, label), element("dd", {}, `${value} `, element("small", {}, unit)));

  const tiles = [
    tile("CO₂", written(vehicle.co2_kg, 3), "kg"),
    tile("Energy", written(vehicle.energy_kwh, 3), "kWh"),
    tile("Sessions", written(vehicle.sessions, 0), ""),
  ];
  if ("cost" in vehicle) tiles.push(tile("Cost", written(vehicle.cost, 2), data.currency ?? ""));
  const combustionKg = vehicle.energy_kwh * data.combustionKgPerKwh;
  part("vehicle").textContent = vehicle.vehicle;
  part("totals").replaceChildren(...tiles);
  part("combustion").textContent = written(combustionKg, 1);
  part("avoided").textContent = written(combustionKg - vehicle.co2_kg, 1);
  for (const name of ["months", "sessions"]) {
    if (!data[name]) continue;
    const { columns, groups } = data[name];
    if (groups[index].length) part(name).replaceChildren(tableHead(columns), tableBody(columns, groups[index]));
    else part(name).replaceChildren(element("caption", {}, "None."));
  }
  document.getElementById("statement").hidden = false;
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
