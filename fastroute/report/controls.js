// The map's controls, and its first view.

const slider = element("step");
let player = null, frame = null;

function currentMarks() {
  const { step, link, value } = view.layer.prices ?? {}, highest = new Map();
  value?.forEach((price, i) => {
    if (view.step !== null && step[i] !== view.step) return;
    highest.set(link[i], Math.max(price, highest.get(link[i]) ?? 0));
  });
  return new Map([
    ...Object.entries(view.layer.edits ?? edits).map(([link, what]) => [+link, what]),
    ...[...highest].map(([link, price]) => [link, `Price ${number(price)}`]),
  ]);
}

function update(changes = {}) {
  Object.assign(view, changes);
  measure([width, height]);
  marks = currentMarks();
  const pressed = { [view.layer.id]: true, peak: view.step === null, play: player !== null };
  for (const id of [...layers.map((layer) => layer.id), "peak", "play"]) {
    element(id).setAttribute("aria-pressed", Boolean(pressed[id]));
  }
  canvas.style.touchAction = view.zoom > 1 ? "none" : "pan-y"; // a finger can scroll past the map
  element("timeline").hidden = !data.steps || Boolean(view.layer.changes);
  if (data.steps) updateTimeline();
  explain();
  describe();
  frame ??= requestAnimationFrame(() => ((frame = null), paint()));
}

function updateTimeline() {
  if (view.step !== null) slider.value = view.step;
  slider.classList.toggle("resting", view.step === null);
  element("clock").textContent = moment();
  element("peak").textContent = isChange() ? "All" : "Peak";
  element("play").textContent = player ? "Pause" : "Play";
}

// Zoom in until this box takes that share of the map.
function frameOn(low, high, share) {
  const fitting = pixels / view.zoom, least = height / fitting / 80;
  const area = [0, 1].map((axis) => Math.max((high[axis] - low[axis]) / share, least));
  const zoom = Math.min(width / area[0], height / area[1]) / fitting;
  if (zoom <= 1.3) return fit();
  update({ x: (low[0] + high[0]) / 2, y: (low[1] + high[1]) / 2, zoom, area });
}

// Frame these links and describe the `chosen` one. The moment stays as it is.
function show(found, chosen = found[0]) {
  const low = [1, 1], high = [0, 0];
  for (const link of found) {
    points.subarray(2 * start[link], 2 * start[link + 1]).forEach((value, i) => {
      [low[i % 2], high[i % 2]] = [Math.min(low[i % 2], value), Math.max(high[i % 2], value)];
    });
  }
  stop();
  Object.assign(view, { chosen, found: found.length > 1 ? found : [] });
  frameOn(low, high, found.length > 2 ? 0.7 : 0.12);
  element("viewer").scrollIntoView({ behavior: "smooth", block: "center" });
}

// Show the link with this id, or else all whose name holds the text. Return whether any does.
function find(text) {
  const link = Math.max(ids.link.indexOf(text), ids.link.indexOf(text.trim()));
  const wanted = text.trim().toLowerCase();
  const named = (ids.name ?? []).flatMap((name, i) => (name.toLowerCase().includes(wanted) ? i : []));
  const found = link >= 0 ? [link] : named;
  if (found.length) show(found, found.length > 1 ? -1 : found[0]);
  return found.length > 0;
}

function zoomBy(factor, x = width / 2, y = height / 2) {
  const zoom = Math.min(Math.max(view.zoom * factor, 1), 5000);
  const moved = (1 - view.zoom / zoom) / pixels;
  view.area = null;
  update({ zoom, x: view.x + (x - width / 2) * moved, y: view.y - (y - height / 2) * moved });
}

const pan = (dx, dy) => update({ x: view.x - dx / pixels, y: view.y + dy / pixels, area: null });
const fit = () => update({ x: extent[0] / 2, y: extent[1] / 2, zoom: 1, area: null });
const firstView = () => (fit(), data.focus && frameOn(...data.focus, 0.8));
const advance = () => update({ step: ((view.step ?? -1) + 1) % (+slider.max + 1) });
const stop = () => (clearInterval(player), (player = null));

for (const layer of layers) {
  const button = { id: layer.id, textContent: layer.label, onclick: () => update({ layer }) };
  element("layers").append(Object.assign(document.createElement("button"), button));
}
const clicks = {
  peak: () => (stop(), update({ step: view.step === null ? +slider.value : null })),
  play: () => (player ? (stop(), update()) : ((player = setInterval(advance, 200)), advance())),
  "zoom-in": () => zoomBy(1.6),
  "zoom-out": () => zoomBy(1 / 1.6),
  "worst-moment": () => (stop(), update({ step: data.worstStep })),
  "first-view": firstView,
  fit,
  save,
  print: () => print(),
};
for (const id in clicks) element(id).onclick = clicks[id];
slider.oninput = slider.onpointerdown = () => (stop(), update({ step: +slider.value }));

const fingers = new Map();
canvas.onpointerdown = (event) => {
  fingers.set(event.pointerId, [event.offsetX, event.offsetY]);
  canvas.setPointerCapture(event.pointerId);
  update({ chosen: linkAt(event.offsetX, event.offsetY) });
};
canvas.onpointerup = canvas.onpointercancel = (event) => fingers.delete(event.pointerId);
canvas.onpointermove = ({ pointerId, offsetX: x, offsetY: y }) => {
  const before = fingers.get(pointerId);
  if (!before) {
    const chosen = linkAt(x, y);
    if (chosen !== view.chosen) update({ chosen });
    return;
  }
  fingers.set(pointerId, [x, y]);
  const other = [...fingers].find(([id]) => id !== pointerId)?.[1];
  if (!other) return pan(x - before[0], y - before[1]);
  const apart = ([x, y]) => Math.hypot(x - other[0], y - other[1]) || 1;
  zoomBy(apart([x, y]) / apart(before), ...other);
};
canvas.onwheel = (event) => {
  // The page scrolls, unless the reader has turned to the map and it can still zoom that way.
  const isMeant = event.ctrlKey || event.metaKey || document.activeElement === canvas;
  if (!isMeant || (view.zoom === 1 && event.deltaY > 0 && !event.ctrlKey)) return;
  event.preventDefault();
  zoomBy(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.offsetX, event.offsetY);
};
canvas.onkeydown = (event) => {
  const move = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
  if (!move[event.key]) return;
  event.preventDefault();
  pan(...move[event.key].map((direction) => 60 * direction));
};
element("find").oninput = ({ target }) => {
  target.setCustomValidity("");
  if (!target.value) update({ found: [] });
};
element("find").onkeydown = ({ key, target }) => {
  if (key !== "Enter" || !target.value.trim() || find(target.value)) return;
  target.setCustomValidity("No link has this id or name");
  target.reportValidity();
};
for (const row of document.querySelectorAll("[data-link]")) {
  onChoice(row, () => show(row.dataset.link.split(" ").map(Number)));
}

function resize() {
  if (!canvas.clientWidth) return; // hidden, as in print
  [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  context.scale(devicePixelRatio, devicePixelRatio);
  update();
}

// A mark below the slider, from one step to another.
function underline(span, colour) {
  const [from, to] = span.map((step) => `${(100 * (step - 0.5)) / Math.max(slider.max, 1)}%`);
  return `linear-gradient(to right, transparent ${from}, ${colour} 0 ${to}, transparent 0)`;
}

slider.max = Math.max(data.steps - 1, 0);
const underlines = (data.spans ?? []).map((span) => underline(span, style.marked));
const hasWorst = Number.isInteger(data.worstStep);
if (hasWorst) underlines.unshift(underline([data.worstStep, data.worstStep + 1], style.ramp.at(-1)));
element("track").style.backgroundImage = underlines.join();
element("worst-moment").hidden = !hasWorst;
element("first-view").hidden = !data.focus;
new ResizeObserver(resize).observe(canvas);
resize();
firstView();
