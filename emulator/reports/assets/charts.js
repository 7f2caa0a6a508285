// Each .chart is followed by its figure as JSON.
const PRINTED_WIDTH = 670; // pixels between the margins of A4, which is narrower than Letter
const charts = [...document.querySelectorAll(".chart")];

function draw(chart, width, height) {
  chart.figure ??= JSON.parse(chart.nextElementSibling.textContent);
  Object.assign(chart.figure.layout, { width, height });
  const config = { displayModeBar: false, doubleClick: "autosize", showTips: false };
  return Plotly.react(chart, chart.figure.data, { ...chart.figure.layout }, config);
}

function drawForScreen(chart) {
  if (chart.clientWidth) draw(chart, chart.clientWidth, chart.clientHeight);
}

const resizing = new ResizeObserver((entries) => {
  if (!matchMedia("print").matches) entries.forEach((entry) => drawForScreen(entry.target));
});
charts.forEach((chart) => resizing.observe(chart));

// A printer lays the page out without running scripts again, so the charts are redrawn beforehand.
addEventListener("beforeprint", () => {
  for (const chart of charts) {
    const across = chart.closest(".charts").children.length;
    draw(chart, PRINTED_WIDTH / across - 8 * (across - 1), 235);
  }
});
addEventListener("afterprint", () => charts.forEach(drawForScreen));
