// The recent values of a few series, as SVG paths in a box of 240 by 60.

const [WIDTH, HEIGHT] = [240, 60];
const [FEWEST_POINTS, MOST_POINTS] = [20, 240];
const LEAST_INTERVAL_MS = 400;
const LEAST_GAP_MS = 8000;

const y = (value, [bottom, top]) => ((HEIGHT * (top - value)) / (top - bottom)).toFixed(1);
const stepOf = (points) => WIDTH / Math.max(points.length, FEWEST_POINTS);
const leftOf = (points) => WIDTH - stepOf(points) * points.length;

export class Trend {
  #series;
  #nextPointMs = 0;
  #seenMs = Infinity;
  #time = null;

  constructor(series = []) {
    this.#series = series;
  }

  // Takes a value for each series, or null where it has none at this time of the station's.
  // Returns whether they were added.
  add(values, time) {
    const [nowMs, seenMs] = [performance.now(), this.#seenMs];
    this.#seenMs = nowMs;
    // While the clock stands, only a change moves the chart on.
    if (time === this.#time && values.every((value, index) => value === this.#series[index].at(-1))) return false;
    // A click brings an extra update, which must not stretch the chart.
    if (nowMs < this.#nextPointMs) return false;
    // The line breaks where the page was not watching.
    if (nowMs - seenMs > LEAST_GAP_MS) this.#append(values.map(() => null));
    this.#append(values);
    this.#nextPointMs = nowMs + LEAST_INTERVAL_MS;
    this.#time = time;
    return true;
  }

  #append(values) {
    values.forEach((value, index) => {
      const points = (this.#series[index] ??= []);
      if (points.push(value) > MOST_POINTS) points.shift();
    });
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
    const points = this.#series[index];
    const bar = (value, at) => `M${leftOf(points) + at * stepOf(points)} ${y(0, range)}V${y(value ?? 0, range)}h${stepOf(points)}V${y(0, range)}z`;
    return points.map(bar).join("");
  }
}
