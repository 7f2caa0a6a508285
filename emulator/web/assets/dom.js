// Writing to the page. Whatever comes from the station goes in as text, and only when it has changed.

export const $ = (id) => document.getElementById(id);

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function setAttribute(element, name, value) {
  if (element.getAttribute(name) !== value) element.setAttribute(name, value);
}

// Makes a change. If that hides or removes the control that has the focus, the focus goes to its successor.
export function handOnFocus(change, successor) {
  const control = document.activeElement;
  change();
  if (!control.getClientRects().length) successor().focus({ preventScroll: true });
}

// Each item is [text, class]. Items are reused, as the cells of `setRows` are.
export function setItems(list, items) {
  while (list.children.length > items.length) list.lastChild.remove();
  items.forEach(([text, className = ""], index) => {
    const item = list.children[index] ?? list.appendChild(make("li"));
    setText(item, text);
    setAttribute(item, "class", className);
  });
}

// Each cell is [text, class]. Cells are reused, so that scrolling and selections survive an update.
export function setRows(body, rows, ifNone = "") {
  if (!rows.length) rows = [[[ifNone, "quiet"]]];
  while (body.rows.length > rows.length) body.deleteRow(-1);
  rows.forEach((cells, index) => {
    const row = body.rows[index] ?? body.insertRow();
    while (row.cells.length > cells.length) row.deleteCell(-1);
    cells.forEach(([text, className = ""], column) => {
      const cell = row.cells[column] ?? row.insertCell();
      setText(cell, String(text));
      setAttribute(cell, "class", className);
    });
  });
}
