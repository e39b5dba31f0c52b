// The run's data, as view.py writes them. Times are ticks: a tick is the number of a sample.

const FEW_POINTS = 2000;
const run = JSON.parse(document.getElementById("explorer-data").textContent);

/** A tick's time, without the round-off of multiplying. */
function timeOf(tick) {
  return Number((tick * run.sample).toPrecision(14));
}

function timeText(tick, until = tick) {
  const start = until > tick ? `${timeOf(tick)} to ` : "";
  return `${start}${timeOf(until)} ${run.unit}`.trim();
}

function unpacked(base64, Type = Float64Array) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  return new Type(bytes.buffer);
}

/** One line of a row. If `bucket` is above 1, it holds only the extremes of so many samples. */
class Line {
  constructor({ kind, controller, bucket = 1 }, ticks, values) {
    Object.assign(this, { kind, controller, bucket, ticks, values });
  }

  tick(place) {
    return this.ticks ? this.ticks[place] : place;
  }

  /** The place of the last point at or before a tick, or else 0. */
  place(tick) {
    let [low, high] = [0, this.values.length - 1];
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      if (this.tick(middle) <= tick) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  /** The value at a tick. It is not exact if thinning took that sample away. */
  at(tick) {
    const place = this.place(tick);
    const isOutside = tick < this.tick(0) || tick > this.tick(this.values.length - 1);
    const isExact = this.tick(place) === tick || (this.bucket === 1 && this.kind !== "plan");
    return { value: isOutside ? NaN : this.values[place], isExact };
  }

  /** The points that span a window: all, or the extremes in each of so many columns. */
  points(from, to, columns) {
    const first = this.place(from);
    const last = Math.min(this.place(to - 1) + 1, this.values.length - 1);
    const isCrowded = last - first > Math.max(3 * columns, FEW_POINTS);
    const bucket = isCrowded ? Math.ceil((to - from) / columns) : 1;
    const places = isCrowded
      ? this.peaks(first, last, bucket)
      : Array.from({ length: last - first + 1 }, (_, k) => first + k);
    return {
      x: places.map((place) => this.tick(place)),
      y: places.map((place) => (Number.isFinite(this.values[place]) ? this.values[place] : null)),
      bucket: Math.max(bucket, this.bucket),
    };
  }

  /** The places of each bucket's extremes, and of its last point, which may hold for long. */
  peaks(first, last, bucket) {
    const { values } = this;
    const places = new Set([first]);
    for (let place = first; place <= last;) {
      const end = this.tick(place) + bucket;
      let [lowest, highest] = [place, place];
      for (; place <= last && this.tick(place) < end; place++) {
        if (values[place] < values[lowest] || Number.isNaN(values[lowest])) lowest = place;
        if (values[place] > values[highest] || Number.isNaN(values[highest])) highest = place;
      }
      places
        .add(Math.min(lowest, highest))
        .add(Math.max(lowest, highest))
        .add(place - 1);
    }
    return [...places];
  }
}

/** A signal's lines. They are unpacked when they are first shown. */
function linesOf(signal) {
  signal.unpacked ??= signal.lines.map(
    (line) =>
      new Line(line, line.ticks && unpacked(line.ticks, Uint32Array), unpacked(line.values)),
  );
  return signal.unpacked;
}

/** A plan's lines for the signal at `place`: what it expected, and its worst cases. */
function plannedLines(plan, place) {
  plan.unpacked ??= ["plan", "lowest", "highest"]
    .filter((kind) => plan[kind])
    .map((kind) => ({ kind, table: unpacked(plan[kind]) }));
  const { controller, ticks } = plan;
  const binds = plan.binds
    .filter(([signal]) => signal === place)
    .map(([, first, last, limit]) => ({ from: ticks[first], to: ticks[last], limit }));
  return plan.unpacked
    .filter(({ table }) => place * ticks.length < table.length)
    .map(({ kind, table }) => {
      const values = table.subarray(place * ticks.length, (place + 1) * ticks.length);
      const line = new Line({ kind, controller }, ticks, values);
      return Object.assign(line, { binds: kind === "plan" ? binds : [] });
    });
}
