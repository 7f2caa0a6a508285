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
  const config = { displayModeBar: false, doubleClick: "autosize", showTips: false };
  Plotly.react(chart, data, { ...layout, width, height, font, legend }, config);
}

function drawForScreen(chart) {
  if (chart.clientWidth) draw(chart, chart.clientWidth, chart.clientHeight, 11);
}

const resizing = new ResizeObserver((entries) => {
  if (!matchMedia("print").matches) entries.forEach((entry) => drawForScreen(entry.target));
});
charts.forEach((chart) => resizing.observe(chart));

// A printer lays the page out without running scripts again, so the charts are redrawn beforehand.
addEventListener("beforeprint", () => {
  for (const chart of charts) {
    const across = chart.closest(".charts").children.length;
    draw(chart, PRINTED_WIDTH / across - 8 * (across - 1), 250, 9);
  }
});
addEventListener("afterprint", () => charts.forEach(drawForScreen));
