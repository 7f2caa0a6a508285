// The recent values of a few series, as SVG paths in a box of 240 by 60.

const [WIDTH, HEIGHT] = [240, 60];
const [FEWEST_POINTS, MOST_POINTS] = [20, 240];
const LEAST_INTERVAL_MS = 400;

const y = (value, [bottom, top]) => ((HEIGHT * (top - value)) / (top - bottom)).toFixed(1);
const stepOf = (points) => WIDTH / Math.max(points.length, FEWEST_POINTS);
const leftOf = (points) => WIDTH - stepOf(points) * points.length;

export class Trend {
  #series = [];
  #nextPointMs = 0;

  // Takes a value for each series, or null where it has none now. Returns whether they were added.
  add(values) {
    // A click brings an extra update, which must not stretch the chart.
    if (performance.now() < this.#nextPointMs) return false;
    this.#nextPointMs = performance.now() + LEAST_INTERVAL_MS;
    values.forEach((value, index) => {
      const points = (this.#series[index] ??= []);
      if (points.push(value) > MOST_POINTS) points.shift();
    });
    return true;
  }

  // The values at the bottom and the top of a chart that holds zero, every series and these levels.
  range(levels = []) {
    const values = [0, ...levels, ...this.#series.flat()];
    return [1.08 * Math.min(...values), 1.08 * Math.max(...values) || 1];
  }

  level(value, range) {
    return `M0 ${y(value, range)}H${WIDTH}`;
  }

  line(index, range) {
    const points = this.#series[index];
    const step = (value, at) => {
      const start = (points[at - 1] ?? null) === null ? `M${leftOf(points) + at * stepOf(points)} ` : "V";
      return value === null ? "" : `${start}${y(value, range)}h${stepOf(points)}`;
    };
    return points.map(step).join("");
  }

  area(index, range) {
    if (this.#series[index].includes(null)) return "";
    return `${this.line(index, range)}V${y(0, range)}H${leftOf(this.#series[index])}z`;
  }
}
