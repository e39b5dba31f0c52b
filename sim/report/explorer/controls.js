// The controls above the rows. Those that show the view's state return the function that does so.

const byId = (id) => document.getElementById(id);
const OPTIONAL_KINDS = { target: "targets", reading: "readings", demand: "demands" };

function signalPicker(view) {
  const chips = run.signals.map(({ name }, place) => {
    const chip = element("button", { className: "name", ariaLabel: name, title: name }, name);
    chip.onclick = () => view.toggle(view.signals, place);
    return chip;
  });
  for (const role of new Set(run.signals.map((signal) => signal.role))) {
    const own = chips.filter((_, place) => run.signals[place].role === role);
    const label = element("span", { className: "hint" }, `${role}s`);
    byId("signals").append(element("div", {}, label, element("div", {}, ...byVector(own))));
  }
  searchBox(view, chips);
  byId("show-none").onclick = () => view.choose([]);
  byId("show-opening").onclick = () => view.choose(run.opening);
  byId("signals").onkeydown = (event) => moveAmong(chips, event);
  return () => {
    chips.forEach((chip, place) => chip.setAttribute("aria-pressed", view.signals.has(place)));
    byId("count").textContent = `${view.signals.size} of ${chips.length} shown`;
  };
}

/** A vector is named once, and its chips have only their numbers. */
function byVector(chips) {
  const [parts, vectors] = [[], new Map()];
  for (const chip of chips) {
    const [, name, number] = chip.title.match(/^(.+)\[(\d+)\]$/) ?? [];
    if (name && !vectors.has(name)) {
      vectors.set(name, element("span", { className: "vector" }, nameTag(name)));
      parts.push(vectors.get(name));
    }
    if (name) vectors.get(name).append(Object.assign(chip, { textContent: number }));
    else parts.push(chip);
  }
  return parts;
}

/** A signal is found if its name or its unit holds every word. */
function searchBox(view, chips) {
  const [box, button] = [byId("search"), byId("show-found")];
  const found = () => [...chips.keys()].filter((place) => !chips[place].hidden);
  const search = () => {
    const words = box.value.toLowerCase().split(" ").filter(Boolean);
    run.signals.forEach(({ name, unit }, place) => {
      const text = `${name} ${unit}`.toLowerCase();
      chips[place].hidden = !words.every((word) => text.includes(word));
    });
    const { length, 0: first } = found();
    button.textContent = words.length ? `Show the ${length} found` : "All";
    button.disabled = !length;
    makeTabStop(chips, chips[first]);
  };
  box.oninput = search;
  box.onkeydown = ({ key }) => {
    if (key === "Enter") button.click();
  };
  button.onclick = () => view.choose(found());
  search();
}

/** A hundred signals are one stop for Tab, and the arrows move among them. */
function moveAmong(chips, event) {
  const shown = chips.filter((chip) => !chip.hidden);
  const step = { ArrowLeft: -1, ArrowUp: -1, ArrowRight: 1, ArrowDown: 1 }[event.key];
  const place = { Home: 0, End: shown.length - 1 }[event.key] ?? shown.indexOf(event.target) + step;
  if (!shown[place]) return;
  event.preventDefault();
  makeTabStop(chips, shown[place]);
  shown[place].focus();
}

function makeTabStop(chips, stop) {
  for (const chip of chips) chip.tabIndex = chip === stop ? 0 : -1;
}

/** A checkbox for each controller, and for each kind of line that can be in the way. */
function switches(view) {
  const boxes = new Map();
  const add = (parent, key, ...label) => {
    const onchange = () => view.toggle(view.off, key);
    boxes.set(key, element("input", { type: "checkbox", onchange }));
    byId(parent).append(element("label", {}, boxes.get(key), ...label));
  };
  run.controllers.forEach(({ name, colour, stopped }, place) => {
    add(
      "controllers",
      place,
      swatch("value", colour),
      nameTag(stopped ? `${name} (${stopped})` : name),
    );
  });
  const kinds = new Set(run.signals.flatMap(({ lines }) => lines.map(({ kind }) => kind)));
  for (const [kind, title] of Object.entries(OPTIONAL_KINDS)) {
    if (kinds.has(kind)) add("kinds", kind, swatch(kind, INK), title);
  }
  return () => boxes.forEach((box, key) => (box.checked = !view.off.has(key)));
}

function timeControls(view) {
  const [from, to] = [byId("from"), byId("to")];
  byId("unit").textContent = run.unit;
  byId("earlier").onclick = () => view.pan(-view.width / 2);
  byId("later").onclick = () => view.pan(view.width / 2);
  byId("zoom-in").onclick = () => view.zoomBy(1 / 2);
  byId("zoom-out").onclick = () => view.zoomBy(2);
  byId("whole").onclick = () => view.zoomTo(0, run.end);
  // An end that is typed beyond the other takes the window with it.
  from.onchange = () => {
    const tick = from.value ? from.valueAsNumber / run.sample : 0;
    view.zoomTo(tick, tick < view.to ? view.to : tick + view.width);
  };
  to.onchange = () => {
    const tick = to.value ? Math.min(to.valueAsNumber / run.sample, run.end) : run.end;
    view.zoomTo(tick > view.from ? view.from : tick - view.width, tick);
  };
  return () => {
    from.value = timeOf(view.from);
    to.value = timeOf(view.to);
  };
}

function keys(view) {
  byId("rows").onpointerdown = () => byId("rows").focus({ preventScroll: true });
  byId("rows").onkeydown = (event) => {
    const step = event.shiftKey ? Math.ceil(view.width / 20) : 1;
    const action = {
      ArrowLeft: () => view.walkTo((view.cursor ?? view.to) - step),
      ArrowRight: () => view.walkTo((view.cursor ?? view.from) + step),
      Home: () => view.walkTo(0),
      End: () => view.walkTo(run.end),
      "+": () => view.zoomBy(1 / 2),
      "=": () => view.zoomBy(1 / 2),
      "-": () => view.zoomBy(2),
      0: () => view.zoomTo(0, run.end),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  };
}

function eventText({ tick, until, who, what, message }) {
  return [timeText(tick, until), who, what, message].filter(Boolean).join(" · ");
}

function eventList(view) {
  const list = byId("events");
  const options = run.events.map((event) => new Option(eventText(event)));
  list.append(new Option(`Jump to an event (${options.length})`), ...options);
  if (run.eventsLeftOut) {
    const rest = `${run.eventsLeftOut} more are in events.csv`;
    list.append(element("option", { disabled: true }, rest));
  }
  const jumpTo = (option) => view.jumpTo(run.events[option - 1] ?? null);
  const stops = options.length + 1;
  list.onchange = () => jumpTo(list.selectedIndex);
  byId("previous-event").onclick = () => jumpTo((list.selectedIndex + stops - 1) % stops);
  byId("next-event").onclick = () => jumpTo((list.selectedIndex + 1) % stops);
  byId("event-controls").hidden = !options.length;
  return () => {
    list.selectedIndex = run.events.indexOf(view.event) + 1;
    byId("event").hidden = !view.event;
    byId("event").textContent = view.event ? eventText(view.event) : "";
  };
}

function planList(view) {
  const list = byId("plans");
  const ticks = [...new Set(run.plans.map((plan) => plan.ticks[0]))].sort((a, b) => a - b);
  const madeAt = (tick) => run.plans.filter((plan) => plan.ticks[0] === tick);
  const choices = [[], run.plans, ...ticks.map(madeAt)];
  const titleOf = (plans) => {
    const names = plans.map(({ controller }) => run.controllers[controller].name);
    const whose = names.length < run.controllers.length ? `: ${names.join(", ")}` : "";
    return `Plans at ${timeText(plans[0].ticks[0])}${whose}`;
  };
  const titles = ["No plans", "All plans", ...choices.slice(2).map(titleOf)];
  list.append(...titles.map((title) => new Option(title)));
  list.onchange = () => view.overlay(choices[list.selectedIndex]);
  list.hidden = !ticks.length;
  const bound = () => {
    const plans = view.plans.filter(({ controller }) => !view.off.has(controller));
    return new Set(plans.flatMap(({ binds }) => binds.map(([signal]) => signal)));
  };
  byId("show-bound").onclick = () => view.choose(bound());
  return () => {
    const { size } = bound();
    byId("plan-key").hidden = !view.plans.length;
    byId("show-bound").hidden = !size;
    byId("show-bound").textContent =
      `Show the ${size > 1 ? `${size} signals` : "signal"} at a limit`;
  };
}
