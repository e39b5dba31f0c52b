// What is shown, and the changes that a reader can make to it. view.py joins these files.

const LEAST_WIDTH = 2; // ticks
const NEAR = 200; // pixels from the screen

class View {
  signals = new Set(run.opening);
  /** The controllers, by place, and the kinds of line that are switched off. */
  off = new Set();
  from = 0;
  to = run.end;
  cursor = null;
  event = null;
  plans = [];

  /** The signals that are shown only for the sake of the last event. */
  #lent = [];
  #rows = new Map();
  #drawn = new Set();
  #controls = [signalPicker, switches, timeControls, eventList, planList].map((make) => make(this));
  #nearScreen = new IntersectionObserver(() => this.#draw(), { rootMargin: `${NEAR}px` });
  #left = 0;

  get width() {
    return this.to - this.from;
  }

  /** Whether plans are on show, and were all made at one time. */
  get isOneTime() {
    return new Set(this.plans.map((plan) => plan.ticks[0])).size === 1;
  }

  shows({ kind, controller }) {
    return !this.off.has(kind) && !this.off.has(controller);
  }

  choose(places) {
    this.signals = new Set(places);
    this.#lent = [];
    this.update();
  }

  toggle(set, member) {
    if (!set.delete(member)) set.add(member);
    this.update();
  }

  remove(place) {
    byId("rows").focus({ preventScroll: true }); // its button is about to go
    this.toggle(this.signals, place);
  }

  /** Show a window, moved to lie within the run. */
  zoomTo(from, to) {
    const width = Math.min(Math.max(Math.round(to) - Math.round(from), LEAST_WIDTH), run.end);
    this.from = clamped(Math.round(from), 0, run.end - width);
    this.to = this.from + width;
    if (this.cursor < this.from || this.cursor > this.to) this.cursor = null;
    this.update();
  }

  zoomBy(factor) {
    const centre = this.cursor ?? this.from + this.width / 2;
    const from = centre - (centre - this.from) * factor;
    this.zoomTo(from, from + this.width * factor);
  }

  pan(ticks) {
    this.zoomTo(this.from + ticks, this.to + ticks);
  }

  point(tick) {
    if (tick === this.cursor) return;
    this.cursor = tick;
    for (const row of this.#nearRows()) if (this.#drawn.has(row)) row.read();
  }

  /** Move the cursor, and the window with it once it is outside. */
  walkTo(tick) {
    this.point(clamped(tick, 0, run.end));
    if (tick < this.from || tick > this.to) this.pan(tick - this.from - this.width / 2);
  }

  /** Show an event, its signals, a little before it and more after it. */
  jumpTo(event) {
    this.event = event;
    if (!event) return this.update();
    for (const place of this.#lent) this.signals.delete(place);
    this.#lent = event.signals.filter((place) => !this.signals.has(place));
    for (const place of this.#lent) this.signals.add(place);
    const usual = this.width < run.end / 5 ? this.width : Math.max(run.end / 5, 20);
    const width = Math.max(usual, 1.5 * (event.until - event.tick));
    this.cursor = Math.min(event.tick, run.end);
    this.zoomTo(event.tick - width / 5, event.tick + (4 * width) / 5);
  }

  /** Lay plans over the trends. The window follows those of one time. */
  overlay(plans) {
    this.plans = plans;
    if (!this.isOneTime) return this.update();
    const start = (this.cursor = plans[0].ticks[0]);
    const horizon = Math.max(...plans.map((plan) => plan.ticks.at(-1))) - start;
    this.zoomTo(start - horizon / 4, start + 1.1 * horizon);
  }

  update() {
    for (const showState of this.#controls) showState();
    this.#arrangeRows();
    this.#drawn.clear();
    this.#draw();
  }

  /** An event's signals come first. The others keep the scenario's order. */
  #arrangeRows() {
    for (const [place, row] of this.#rows) {
      if (this.signals.has(place)) continue;
      this.#nearScreen.unobserve(row.element);
      this.#rows.delete(place);
      row.discard();
    }
    for (const place of this.signals) {
      if (this.#rows.has(place)) continue;
      this.#rows.set(place, new Row(place, this));
      this.#nearScreen.observe(this.#rows.get(place).element);
    }
    const isNamed = (place) => this.event?.signals.includes(place) ?? false;
    const places = [...this.signals].sort((a, b) => isNamed(b) - isNamed(a) || a - b);
    const [parent, elements] = [byId("rows"), places.map((place) => this.#rows.get(place).element)];
    if (elements.some((row, k) => row !== parent.children[k])) parent.replaceChildren(...elements);
    parent.classList.toggle("few", places.length <= 2);
    parent.classList.toggle("planned", this.isOneTime);
  }

  #nearRows() {
    return [...this.#rows.values()].filter(({ element }) => {
      const { top, bottom, width } = element.getBoundingClientRect();
      return width > 0 && bottom >= -NEAR && top <= innerHeight + NEAR;
    });
  }

  /** Only rows near the screen are drawn, so their number does not slow the view. */
  #draw() {
    const rows = this.#nearRows();
    const stale = rows.filter((row) => !this.#drawn.has(row));
    // The rows share one left margin, so that their time axes line up.
    const left = Math.max(this.#drawn.size ? this.#left : 0, ...stale.map((row) => row.prepare()));
    this.#left = left;
    for (const row of rows) {
      if (stale.includes(row) || row.size.left !== left) row.draw(left);
      else row.read();
      this.#drawn.add(row);
    }
  }
}

function start() {
  const view = new View();
  keys(view);
  byId("thinned").hidden = !run.signals.some(({ lines }) => lines.some((line) => line.bucket > 1));
  byId("not-started").remove();
  byId("explorer").hidden = false;
  view.update();
  let width = byId("rows").clientWidth;
  new ResizeObserver(() => {
    if (width === byId("rows").clientWidth) return;
    width = byId("rows").clientWidth;
    requestAnimationFrame(() => view.update());
  }).observe(byId("rows"));
}

start();
