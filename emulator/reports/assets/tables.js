// Searchable, sortable tables. Users' text only ever becomes text nodes, never markup.
const data = JSON.parse(document.getElementById("data").textContent);
const PAGE_ROWS = 20;
const MOST_PRINTED_ROWS = 500;
const NAME_COLUMNS = ["vehicle", "port", "session"];
// Letters that Unicode does not split into a base and an accent.
const PLAIN_LETTERS = { ß: "ss", æ: "ae", œ: "oe", ø: "o", ł: "l", đ: "d", ı: "i" };
const formats = {};

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function written(value, decimals) {
  if (value === null) return decimals === null ? "" : "–";
  if (decimals === null) return String(value);
  formats[decimals] ??= new Intl.NumberFormat("en", {
    minimumFractionDigits: decimals,
    maximumFractionDigits: decimals,
  });
  return formats[decimals].format(value);
}

// Text as it is searched: without case or accents.
function folded(text) {
  const plain = text.toLowerCase().normalize("NFKD").replace(/\p{M}/gu, "");
  return plain.replace(/[ßæœøłđı]/g, (letter) => PLAIN_LETTERS[letter]);
}

function cell(tag, column, content) {
  const node = element(tag, { className: column.decimals === null ? column.key : "n" }, content);
  // On a phone each row becomes a card, in which every figure needs its own heading.
  node.dataset.label = heading(column);
  return node;
}

function heading(column) {
  return column.key === "cost" && data.currency ? `${column.label} (${data.currency})` : column.label;
}

function tableHead(columns, content = heading) {
  return element("thead", {}, element("tr", {}, ...columns.map((column) => cell("th", column, content(column)))));
}

function tableBody(columns, rows, firstCell = (text) => text) {
  const body = element("tbody", {});
  const content = (text, index) => {
    const shown = index ? text : firstCell(text);
    return text && NAME_COLUMNS.includes(columns[index].key) ? element("span", {}, shown) : shown;
  };
  for (const row of rows) {
    const texts = columns.map((column, index) => written(row[index], column.decimals));
    body.append(element("tr", {}, ...texts.map((text, index) => cell("td", columns[index], content(text, index)))));
  }
  return body;
}

function startListing(name, firstCell) {
  const { columns, rows } = data[name];
  const box = document.getElementById(`${name}-listing`);
  const [search, table, status, previous, next] = ["input", "table", "[role=status]", ".previous", ".next"].map(
    (selector) => box.querySelector(selector),
  );
  const texts = columns.flatMap((column, index) => (column.decimals === null ? [index] : []));
  const collator = new Intl.Collator("en", { numeric: true });
  const searched = new Map();
  let sortedSinceSearch = false;
  let sorted = rows;
  let matching = rows;
  let order = { column: columns.find((column) => column.key === "co2_kg"), descending: true };
  let page = 0;

  function show(first = page * PAGE_ROWS, count = PAGE_ROWS) {
    const shown = matching.slice(first, first + count);
    table.tBodies[0].replaceWith(tableBody(columns, shown, firstCell));
    columns.forEach((column, index) => {
      const direction = order.descending ? "descending" : "ascending";
      table.tHead.rows[0].cells[index].setAttribute("aria-sort", column === order.column ? direction : "none");
    });
    const range = `${written(first + 1, 0)}–${written(first + shown.length, 0)} of ${written(matching.length, 0)}`;
    const filtered = search.value.trim() ? ` that match “${search.value.trim()}”` : "";
    status.textContent = `${shown.length ? range : "No"} ${name}${filtered}`;
    previous.disabled = first === 0;
    next.disabled = first + count >= matching.length;
  }

  // The row of that very name comes first, then names that begin so, then any other match.
  function filter() {
    const typed = folded(search.value.trim());
    const wanted = [typed, typed.replace(new RegExp(`^${columns[0].key} +`), "")];
    const rank = (row) => {
      if (!searched.has(row)) searched.set(row, texts.map((index) => folded(written(row[index], null))));
      const cells = searched.get(row);
      if (wanted.includes(cells[0])) return 0;
      if (wanted.some((text) => cells[0].startsWith(text))) return 1;
      return wanted.some((text) => cells.some((each) => each.includes(text))) ? 2 : null;
    };
    matching = typed ? sorted.filter((row) => rank(row) !== null) : sorted;
    if (typed && !sortedSinceSearch) matching.sort((a, b) => rank(a) - rank(b));
    page = 0;
    show();
  }

  function sortBy(column) {
    const index = columns.indexOf(column);
    const isText = column.decimals === null;
    order = { column, descending: column === order.column ? !order.descending : !isText };
    const sign = order.descending ? -1 : 1;
    sorted = [...rows].sort(({ [index]: a }, { [index]: b }) =>
      a === null || b === null ? (a === null) - (b === null) : sign * (isText ? collator.compare(a, b) : a - b),
    );
    sortedSinceSearch = true;
    filter();
  }

  const sortButton = (column) => element("button", { type: "button", onclick: () => sortBy(column) }, heading(column));
  table.append(tableHead(columns, sortButton), element("tbody", {}));
  search.oninput = () => {
    sortedSinceSearch = false;
    filter();
  };
  search.after(downloadButton(name, () => [columns.map(heading), ...matching]));
  previous.onclick = () => show(--page * PAGE_ROWS);
  next.onclick = () => show(++page * PAGE_ROWS);
  // On paper there is no next page to turn to.
  addEventListener("beforeprint", () => {
    if (matching.length <= MOST_PRINTED_ROWS) show(0, MOST_PRINTED_ROWS);
    else status.append(`. “chargeloop export DIR ${name}” lists them all.`);
  });
  addEventListener("afterprint", () => show());
  show();
}
