document.getElementById("measure")?.addEventListener("change", (event) => {
  for (const section of document.querySelectorAll(".measure")) {
    section.hidden = section.dataset.key !== event.target.value;
  }
});

// A value meets a target when its whole interval does, and may meet it when part of it does.
function verdict(key, points, sign, target) {
  if (!points.length) return "No results.";
  const slack = ([, mean]) => sign * (mean - target);
  const meets = points.filter((point) => slack(point) >= (point[2] ?? 0));
  const mayMeet = points.filter((point) => !meets.includes(point) && slack(point) >= -(point[2] ?? 0));
  const listed = (some) => some.map(([label, , margin]) => label + (margin === null ? " (one seed)" : "")).join(", ");
  const sure = meets.length ? `Met with ${key} = ${listed(meets)}.` : `Not ${mayMeet.length ? "surely " : ""}met by any ${key} tried.`;
  return mayMeet.length ? `${sure} Too close to call: ${listed(mayMeet)}.` : sure;
}

for (const box of document.querySelectorAll(".target")) {
  const [direction, target, list, curves] = ["select", "input", "ul", "script"].map((tag) => box.querySelector(tag));
  box.addEventListener("input", () => {
    const shown = target.value === "" ? [] : JSON.parse(curves.textContent);
    list.replaceChildren(
      ...shown.map(({ name, points }) => {
        const text = verdict(box.dataset.key, points, Number(direction.value), target.valueAsNumber);
        return Object.assign(document.createElement("li"), { textContent: name ? `${name}: ${text}` : text });
      }),
    );
  });
}
