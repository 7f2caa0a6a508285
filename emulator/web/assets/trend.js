// The recent values of a few series, as SVG paths in a box of 240 by 60.

const [WIDTH, HEIGHT] = [240, 60];
const [FEWEST_POINTS, MOST_POINTS] = [20, 240];
const LEAST_INTERVAL_MS = 400;

const y = (value, top) => (HEIGHT * (1 - value / top)).toFixed(1);
const stepOf = (points) => WIDTH / Math.max(points.length, FEWEST_POINTS);
const leftOf = (points) => WIDTH - stepOf(points) * points.length;

export const levelLine = (value, top) => `M0 ${y(value, top)}H${WIDTH}`;

export class Trend {
  #series = [];
  #nextPointMs = 0;

  // Takes a value for each series, and returns whether they were added.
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

  // The value at the top of a chart that holds every series and these levels.
  top(levels) {
    return 1.08 * Math.max(...levels, ...this.#series.flat()) || 1;
  }

  line(index, top) {
    const points = this.#series[index];
    const steps = points.map((value) => `V${y(value, top)}h${stepOf(points)}`).join("");
    return `M${leftOf(points)} ${y(points[0], top)}${steps}`;
  }

  area(index, top) {
    return `${this.line(index, top)}V${HEIGHT}H${leftOf(this.#series[index])}z`;
  }
}
