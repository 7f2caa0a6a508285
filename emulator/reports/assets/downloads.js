// Tables as CSV files, for a spreadsheet.

// Text that a spreadsheet would run as a formula gets an apostrophe, as in `chargeloop export`.
function csvCell(value) {
  const text = String(value ?? "");
  const isFormula = typeof value === "string" && /^\s*[=+\-@]/.test(text) && !/^[+-]\d+(\.\d+)?$/.test(text);
  const safe = isFormula ? `'${text}` : text;
  return /[",\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

function downloadButton(name, readRows) {
  const properties = { type: "button", className: "actions download", textContent: "Download CSV" };
  const button = Object.assign(document.createElement("button"), properties);
  button.ariaLabel = `Download CSV: ${name}`;
  button.onclick = () => {
    // The byte order mark tells Excel that this is UTF-8.
    const lines = ["\ufeff", ...readRows().map((row) => `${row.map(csvCell).join(",")}\r\n`)];
    const href = URL.createObjectURL(new Blob(lines, { type: "text/csv" }));
    Object.assign(document.createElement("a"), { href, download: `${name}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  };
  return button;
}

// The headings and rows of the tables in a box, as they read. Numbers lose their separators.
function shownRows(box) {
  const value = (cell) => {
    const text = (cell.innerText || cell.textContent).replace(/\s+/g, " ").trim();
    return cell.matches(".n") && /^(-?[\d,.]+|–)$/.test(text) ? text.replace(/[,–]/g, "") : text;
  };
  const rows = [...(box.querySelector("thead")?.rows ?? []), ...box.querySelectorAll("tbody tr")];
  return rows.map((row) => [...row.cells].flatMap((cell) => [value(cell), ...Array(cell.colSpan - 1).fill("")]));
}

// A listing and a statement are filled later, and have buttons of their own.
for (const table of document.querySelectorAll("table:not(.listing *, #statement *, .facts)")) {
  const box = table.closest(".scroll") ?? table;
  box.after(downloadButton(table.id || table.closest("[id]")?.id || "table", () => shownRows(table)));
}
