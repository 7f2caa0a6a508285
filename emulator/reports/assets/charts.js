// Each .chart is followed by its figure as JSON.
const PRINTED_WIDTH = 670; // pixels between the margins of A4, which is narrower than Letter
const charts = [...document.querySelectorAll(".chart")];

function figureOf(chart) {
  const figure = JSON.parse(chart.nextElementSibling.textContent);
  if (chart.dataset.times) {
    const times = JSON.parse(document.getElementById(chart.dataset.times).textContent);
    for (const trace of figure.data) if (!trace.x.length) trace.x = times;
  }
  return figure;
}

function draw(chart, width, height, fontSize) {
  // There may be hundreds of folded charts, so each is drawn only once it is unfolded.
  if (chart.closest("details:not([open])")) return;
  chart.figure ??= figureOf(chart);
  const { data, layout } = chart.figure;
  const font = { ...layout.font, size: fontSize };
  const legend = { ...layout.legend, font: { size: fontSize - 1 } };
  const config = { displayModeBar: false, doubleClick: false, showTips: false };
  Plotly.react(chart, data, { ...layout, width, height, font, legend }, config);
  chart.resetButton ??= offerReset(chart);
}

// Plotly's own way back fits the axes to all the data, and so loses the scale that the figure chose.
function offerReset(chart) {
  const properties = { type: "button", className: "actions reset", textContent: "Reset zoom", hidden: true };
  const button = Object.assign(document.createElement("button"), properties);
  button.onclick = () => {
    chart.figure = null;
    button.hidden = true;
    drawForScreen(chart);
  };
  // The browser's count of clicks is used, since Plotly times them itself and misses one on a busy page.
  const resetOnSecondClick = (event) => {
    if (event.detail !== 2 || !event.target.matches(".drag")) return;
    event.stopPropagation();
    button.onclick();
  };
  chart.addEventListener("mousedown", resetOnSecondClick, { capture: true });
  chart.on("plotly_relayout", (change) => (button.hidden &&= !Object.keys(change).some((key) => key.includes("range"))));
  chart.before(button);
  return button;
}

function drawForScreen(chart) {
  if (chart.clientWidth) draw(chart, chart.clientWidth, chart.clientHeight, 11);
}

const resizing = new ResizeObserver((entries) => {
  if (!matchMedia("print").matches) entries.forEach((entry) => drawForScreen(entry.target));
});
for (const chart of charts) {
  resizing.observe(chart);
  // Plotly would take a swipe for a zoom. Kept from it, a swipe scrolls, and a tap still shows the values.
  chart.addEventListener("touchstart", (event) => event.stopPropagation(), { capture: true, passive: true });
}

// A printer lays the page out without running scripts again, so the charts are redrawn beforehand.
addEventListener("beforeprint", () => {
  for (const chart of charts) {
    const across = chart.closest(".charts").children.length;
    draw(chart, PRINTED_WIDTH / across - 8 * (across - 1), 250, 9);
  }
});
addEventListener("afterprint", () => charts.forEach(drawForScreen));
