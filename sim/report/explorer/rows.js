// A row for each chosen signal: its label, its chart, and its values at the cursor.

const PLOTLY_CONFIG = {
  displayModeBar: false,
  doubleClick: false,
  showAxisDragHandles: false,
  showTips: false,
};
const OWN_KINDS = ["value", "target", "reading", "demand", "plan"];

/** A new element. Its children are elements or strings, and a string is never read as markup. */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function nameTag(name) {
  return element("span", { className: "name", title: name }, name);
}

function swatch(kind, colour) {
  return element("span", { className: `swatch ${kind}`, style: `color: ${colour}` });
}

class Row {
  constructor(place, view) {
    this.place = place;
    this.view = view;
    this.signal = run.signals[place];
    this.note = element("span", { className: "hint last" });
    this.plot = element("div", { className: "chart", ariaHidden: "true" });
    this.cursor = element("div", { className: "cursor", hidden: true });
    this.frame = element("div", { className: "frame" }, this.plot, this.cursor);
    this.binds = element("p", { className: "binds hint", hidden: true });
    this.readout = element("div", { className: "readout" });
    const parts = [this.heading(), this.frame, this.binds, this.readout];
    this.element = element("div", { className: "row" }, ...parts);
    this.frame.onpointermove = this.frame.onpointerdown = (event) => this.point(event);
  }

  heading() {
    const { name, unit, role } = this.signal;
    const remove = element("button", { ariaLabel: `Remove ${name}`, title: "Remove" }, "×");
    remove.onclick = () => this.view.remove(this.place);
    const label = nameTag(unit ? `${name} (${unit})` : name);
    return element(
      "h3",
      {},
      label,
      element("span", { className: "hint" }, role),
      this.note,
      remove,
    );
  }

  /** Work out the chart, and return the room that the labels of its axis need. */
  prepare() {
    const { view } = this;
    const planned = view.plans.flatMap((plan) => plannedLines(plan, this.place));
    this.lines = [...linesOf(this.signal), ...planned].filter((line) => view.shows(line));
    this.chart = chartOf(this.signal, this.lines, view, this.frame.clientWidth);
    return 14 + 7 * Math.max(4, ...this.chart.axis.labels.map((label) => label.length));
  }

  draw(left) {
    const isNew = !this.size;
    this.size = { width: this.frame.clientWidth, height: this.frame.clientHeight, left };
    const layout = layoutOf(this.chart, this.view, this.size);
    Plotly.react(this.plot, tracesOf(this.chart), layout, PLOTLY_CONFIG);
    if (isNew) {
      this.plot.on("plotly_relayout", () => this.view.zoomTo(...this.plot.layout.xaxis.range));
      this.plot.on("plotly_doubleclick", () => this.view.zoomTo(0, run.end));
    }
    const { bucket } = this.chart;
    this.note.textContent = bucket > 1 ? `thinned: peaks of every ${bucket} samples` : "";
    this.listBinds();
    this.read();
  }

  discard() {
    Plotly.purge(this.plot);
    this.element.remove();
  }

  /** In words, the limits that bind in the plans of one time. */
  listBinds() {
    const told = this.lines
      .filter((line) => this.view.isOneTime && line.binds?.length)
      .map(({ controller, binds }) => {
        const limits = binds.map(({ from, to, limit }) => `${limit} (${timeText(from, to)})`);
        return `◆ ${run.controllers[controller].name}: ${limits.join(", ")}`;
      });
    this.binds.textContent = told.join("\u2003");
    this.binds.hidden = !told.length;
  }

  get span() {
    return this.size.width - this.size.left - MARGIN.r;
  }

  point({ clientX }) {
    if (!this.size) return;
    const { from, to } = this.view;
    const share = (clientX - this.frame.getBoundingClientRect().left - this.size.left) / this.span;
    this.view.point(Math.round(from + clamped(share, 0, 1) * (to - from)));
  }

  /** Put the cursor in its place, and show the values there. */
  read() {
    const { from, to, cursor } = this.view;
    this.cursor.hidden = cursor === null;
    this.cursor.style.left = `${this.size.left + (this.span * (cursor - from)) / (to - from)}px`;
    const lines = this.lines.filter((line) => line.kind !== "plan" || this.view.isOneTime);
    const [low, high] = this.chart.range;
    this.readout.replaceChildren(readoutOf(lines, cursor ?? to, (high - low) / 1000));
  }
}

/** The values at a tick, which is also the legend: first the controllers, then what they share. */
function readoutOf(lines, tick, resolution) {
  const kinds = OWN_KINDS.filter((kind) => kind === "value" || lines.some((l) => l.kind === kind));
  const cell = (line) => element("td", {}, line ? valueText(line, tick, resolution) : "");
  const row = (line, name, cells) => {
    const label = element("div", {}, swatch(line.kind, colourOf(line)), nameTag(name));
    return element("tr", {}, element("th", { scope: "row" }, label), ...cells);
  };
  const own = lines
    .filter((line) => line.kind === "value" && line.controller !== null)
    .map((line) => {
      const its = lines.filter((other) => other.controller === line.controller);
      const cells = kinds.map((kind) => cell(its.find((other) => other.kind === kind)));
      return row(line, run.controllers[line.controller].name, cells);
    });
  const names = { value: "all controllers", outage: "no reading" };
  const shared = lines
    .filter((line) => line.controller === null)
    .map((line) => row(line, names[line.kind] ?? line.kind, [cell(line)]));
  const titles = [`at ${timeText(tick)}`, ...kinds].map((title) => element("th", {}, title));
  const head = element("thead", {}, element("tr", {}, ...titles));
  return element("table", {}, head, element("tbody", {}, ...own, ...shared));
}

function valueText(line, tick, resolution) {
  const { value, isExact } = line.at(tick);
  if (line.kind === "outage") return value ? "now" : "";
  // A limit may lie far off the chart, so the chart's range says nothing of its digits.
  const isLimit = line.kind === "min" || line.kind === "max";
  const text = formatted(value, isLimit ? Math.min(resolution, Math.abs(value) / 1e4) : resolution);
  return isExact || !Number.isFinite(value) ? text : `≈${text}`;
}
