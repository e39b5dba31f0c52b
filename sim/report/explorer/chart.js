// One row's chart, as plotly's traces and layout. No text of a user's goes to plotly, which would
// read markup in it: names stand in the page around the chart.

const [INK, LIMIT, FAINT, EVENT] = ["#222222", "#B2182B", "#999999", "#D9A400"];
const MARGIN = { t: 4, r: 14, b: 22 };
const MOST_MARKS = 40;

// From the back to the front. A line without a colour has its controller's.
const LOOKS = {
  outage: { width: 0, colour: FAINT },
  min: { width: 1, colour: LIMIT },
  max: { width: 1, colour: LIMIT },
  reading: { width: 1, opacity: 0.3, isSloped: true },
  lowest: { width: 0, isSloped: true },
  highest: { width: 0, isSloped: true },
  target: { width: 1.3, dash: "2px,3px" },
  demand: { width: 1.2, dash: "6px,3px" },
  value: { width: 1.7, isSloped: true },
  setpoint: { width: 1.1, dash: "6px,4px", colour: INK },
  plan: { width: 2.4, dash: "7px,3px", opacity: 0.8, isSloped: true },
};

function colourOf({ kind, controller }) {
  return LOOKS[kind].colour ?? run.controllers[controller]?.colour ?? INK;
}

function hasStopped({ controller }) {
  return Boolean(run.controllers[controller]?.stopped);
}

/** What to draw of some lines in a window, and the range and the labels of their axis. */
function chartOf(signal, lines, { from, to }, width) {
  const depth = ({ line }) => Object.keys(LOOKS).indexOf(line.kind) - (hasStopped(line) ? 0.5 : 0);
  const curves = lines
    .map((line) => ({ line, ...line.points(from, to, Math.ceil(width / 2)) }))
    .filter(({ x }) => x[0] <= to && x.at(-1) >= from)
    .sort((a, b) => depth(a) - depth(b));
  const range = rangeOf(curves);
  const bucket = Math.max(1, ...curves.map((curve) => curve.bucket));
  return { signal, curves, range, bucket, axis: roundValues(...range, 6) };
}

/** A run that diverged, or a limit far from the action, must not flatten the rest. */
function rangeOf(curves) {
  const valuesOf = (some) => some.flatMap(({ y }) => y).filter((value) => value !== null);
  const limits = curves.filter(({ line }) => ["min", "max"].includes(line.kind));
  const signals = curves.filter((curve) => !limits.includes(curve) && curve.line.kind !== "outage");
  const sound = signals.filter(({ line }) => !hasStopped(line));
  const scaled = sound.some(({ line }) => line.kind === "value") ? sound : signals;
  const [low, high] = extent(valuesOf(scaled));
  const isNear = (limit) => limit >= low - (high - low) && limit <= high + (high - low);
  const [least, most] = extent([low, high, ...valuesOf(limits).filter(isNear)]);
  return [least - 0.07 * (most - least), most + 0.07 * (most - least)];
}

/** The least and the most of some values, set apart if they differ only by round-off. */
function extent(values) {
  const low = values.reduce((a, b) => Math.min(a, b), Infinity);
  const high = values.reduce((a, b) => Math.max(a, b), -Infinity);
  const size = Math.max(-low, high);
  if (size < 1e-100) return [-1, 1];
  const room = high - low > 1e-13 * size ? 0 : 0.01 * size;
  return [low - room, high + room];
}

function tracesOf({ signal, curves, range }) {
  return curves.flatMap((curve) => {
    const { line, x, y } = curve;
    if (line.kind === "outage") return [outageTrace(curve, range)];
    const { width, dash, isSloped } = LOOKS[line.kind];
    const opacity = LOOKS[line.kind].opacity ?? (hasStopped(line) ? 0.5 : 1);
    const shape = isSloped && signal.role === "output" ? "linear" : "hv";
    const color = colourOf(line);
    const trace = {
      x,
      y,
      opacity,
      name: line.kind,
      mode: "lines",
      line: { color, width, dash, shape },
    };
    if (line.kind === "min") return [beyondTrace(curve, range[0]), trace];
    if (line.kind === "max") return [beyondTrace(curve, range[1]), trace];
    if (line.kind === "reading") return [trace, ...loneReadings(curve)];
    if (line.kind === "plan") return [trace, ...planMarks(line)];
    if (line.kind === "lowest") return [worstCaseTrace(curve, curves)];
    return line.kind === "highest" ? [] : [trace];
  });
}

function area(name, x, y, fillcolor, shape) {
  return { name, x, y, fillcolor, fill: "toself", mode: "lines", line: { width: 0, shape } };
}

/** Shade from a limit to the chart's edge. */
function beyondTrace({ line, x, y }, edge) {
  const inner = line.kind === "min" ? Math.max : Math.min;
  const limits = y.map((limit) => inner(limit ?? edge, edge));
  return area("beyond", [...x, x.at(-1), x[0]], [...limits, edge, edge], `${LIMIT}14`, "hv");
}

function outageTrace({ x, y }, [low, high]) {
  const tops = y.map((isOut) => (isOut ? high : low));
  return area("outage", [...x, x.at(-1), x[0]], [...tops, low, low], `${FAINT}2b`, "hv");
}

function worstCaseTrace({ line, x, y }, curves) {
  const top = curves.find(
    (other) => other.line.kind === "highest" && other.line.ticks === line.ticks,
  );
  const back = (values) => [...values].reverse();
  const colour = `${colourOf(line)}22`;
  return area("worst cases", [...x, ...back(top.x)], [...y, ...back(top.y)], colour, "linear");
}

function dots(name, x, y, marker) {
  return x.length ? [{ name, x, y, marker, mode: "markers" }] : [];
}

/** A reading between two gaps, as from an analyser, makes no line. */
function loneReadings({ line, x, y }) {
  const isLone = (_, k) => y[k] !== null && (y[k - 1] ?? y[k + 1] ?? null) === null;
  const marker = { color: colourOf(line), size: 4, opacity: 0.6 };
  return dots("lone readings", x.filter(isLone), y.filter(isLone), marker);
}

/** A ring where the plan starts, and a band along it where a limit binds. */
function planMarks(line) {
  const color = colourOf(line);
  const stretches = line.binds.map(({ from, to }) =>
    line.ticks.filter((t) => t >= from && t <= to),
  );
  const x = stretches.flatMap((ticks) => [...ticks, null]);
  const y = x.map((tick) => (tick === null ? null : line.at(tick).value));
  const ends = line.binds.flatMap(({ from, to }) => [from, to]);
  const ring = { color: "#fff", size: 7, line: { color, width: 1.5 } };
  const diamond = { color, size: 8, symbol: "diamond", line: { color: LIMIT, width: 1.5 } };
  return [
    { name: "binds", x, y, mode: "lines", line: { color: `${LIMIT}55`, width: 7 } },
    ...dots("plan start", [line.tick(0)], [line.values[0]], ring),
    ...dots(
      "bind ends",
      ends,
      ends.map((tick) => line.at(tick).value),
      diamond,
    ),
  ];
}

function layoutOf({ range, axis }, view, { width, height, left }) {
  const labelWidth = 45 + 8 * String(timeOf(view.to)).length;
  const times = roundValues(timeOf(view.from), timeOf(view.to), (width - left) / labelWidth);
  const ticks = times.values.map((time) => time / run.sample);
  const common = { gridcolor: "#ebebeb", zeroline: false, automargin: false, ticklabelstandoff: 3 };
  return {
    width,
    height,
    margin: { ...MARGIN, l: left },
    font: { family: "system-ui, sans-serif", size: 11, color: "#5b6670" },
    showlegend: false,
    hovermode: false,
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger scrolls the page
    shapes: eventShapes(view),
    xaxis: { ...common, range: [view.from, view.to], tickvals: ticks, ticktext: times.labels },
    yaxis: { ...common, range, fixedrange: true, tickvals: axis.values, ticktext: axis.labels },
  };
}

/** A line at each of the scenario's events, if they are few, and a band at the chosen one. */
function eventShapes({ from, to, event }) {
  const upright = (x0, x1, look) => ({
    x0,
    x1,
    y0: 0,
    y1: 1,
    yref: "paper",
    layer: "below",
    ...look,
  });
  const marks = run.marks.filter((tick) => tick > from && tick < to);
  const mark = { type: "line", line: { color: FAINT, width: 1, dash: "6px,3px" } };
  const band = { type: "rect", fillcolor: `${EVENT}1c`, line: { color: EVENT, width: 1.5 } };
  return [
    ...(marks.length > MOST_MARKS ? [] : marks).map((tick) => upright(tick, tick, mark)),
    ...(event ? [upright(event.tick, event.until, band)] : []),
  ];
}
