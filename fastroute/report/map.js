// The map's legend, tip and controls.

const slider = element("step"), tip = element("tip");
const digits = (value) => Math.min(Math.max(Math.ceil(Math.log10(Math.abs(value))), 3), 12);
const number = (value) => value.toLocaleString("en", { maximumSignificantDigits: digits(value) });
let player = null;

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
  const margin = links <= FEW ? 70 : 30;
  const room = [width, height].map((side, axis) => Math.max(side - margin, 1) / extent[axis]);
  pixels = view.zoom * Math.min(...room);
  pen = Math.min(Math.max((0.42 * pixels) / Math.sqrt(links), 2.5), 13, 3 + width / 90);
  marks = currentMarks();
  const pressed = { [view.layer.id]: true, peak: view.step === null, play: player !== null };
  for (const id of [...layers.map((layer) => layer.id), "peak", "play"]) {
    element(id).setAttribute("aria-pressed", Boolean(pressed[id]));
  }
  if (view.step !== null) slider.value = view.step;
  slider.classList.toggle("resting", view.step === null);
  canvas.style.touchAction = view.zoom > 1 ? "none" : "pan-y"; // a finger can scroll past the map
  if (data.steps) tellTime();
  explain();
  describe();
  frame ??= requestAnimationFrame(paint);
}

function tellTime() {
  const { stepName, stepLength, timeUnit, clockTimes } = data;
  const first = view.step + (view.layer.queues ? 1 : 0); // a queue is that at the slice's end
  const moment = first * stepLength;
  const time = stepLength ? `, time ${+moment.toPrecision(6)} ${timeUnit}` : "";
  const onClock = clockTimes.slice(first, view.step + 2).join(" to ");
  const now = onClock || `${stepName[0].toUpperCase()}${stepName.slice(1)} ${view.step}${time}`;
  const all = isChange() ? `Sum of all ${stepName}s` : `Peak of all ${stepName}s`;
  element("clock").textContent = view.step === null ? all : now.trim();
  element("peak").textContent = isChange() ? "All" : "Peak";
}

// The largest of 1, 2, 5, 10, 20, ... that is no more than this.
function roundDown(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([5, 2].find((digit) => digit * power <= value) ?? 1);
}

function explain() {
  element("heat-key").hidden = isChange();
  element("change-key").hidden = !isChange();
  element("marked-key").hidden = !marks.size;
  element("marked-key").lastChild.textContent = view.layer.markedAs ?? data.markedAs;
  element("timeline").hidden = !data.steps || Boolean(view.layer.changes);
  const [less, more, unit, , fits] = view.layer.words ?? ["Fewer", "More", "vehicles"];
  Object.assign(element("fits-key"), { hidden: !fits }).lastChild.textContent = fits;
  const [, lower, , higher] = element("change-key").childNodes;
  [lower.textContent, higher.textContent] = [less, more];
  const sample = roundDown(widest()), [line, text] = element("width-key").children;
  line.style.height = `${(pen * sample) / widest()}px`;
  const { queues, external, room } = view.layer;
  const isSum = view.layer.changes || (isChange() && view.step === null);
  const each = data.steps > 1 && !isSum ? ` a ${data.stepName}` : "";
  text.textContent = `${number(sample)} ${unit}${room ? " standing" : queues ? " queued" : each}`;
  const time = queues ? "Wait" : external && "External cost";
  const heat = time ? [time, data.timeUnit].filter(Boolean).join(", ") : "Load over capacity";
  element("heat-key").firstChild.textContent = room ? "Room taken" : heat;
  const end = view.layer.scale ?? scale;
  element("ramp").nextSibling.textContent = room ? "full" : `${number(end)}+`;
  Object.assign(element("full"), { hidden: Boolean(time) || end < 1 }).style.left = `${100 / end}%`;
  element("width-key").hidden = false;
  if (!data.span) return;
  const length = roundDown((110 * data.span) / pixels), ruler = element("ruler");
  Object.assign(ruler, { hidden: false, textContent: `${number(length)} ${data.spanUnit}` });
  ruler.style.width = `${(length * pixels) / data.span}px`;
}

// Reading a link

function figures(link) {
  const change = `${volume(link) > 0 ? "+" : ""}${number(volume(link))}`;
  if (view.layer.tips) return [view.layer.tips[link] ?? "Not counted"];
  if (view.layer.changes) {
    if (Number.isNaN(view.layer.changes.links[link])) return [];
    const [, , unit, doubt] = view.layer.words;
    return [`${change} ${unit}`, Math.abs(volume(link)) <= view.layer.faint && doubt];
  }
  if (isChange() && view.step !== null) return [`${change} vehicles in this ${data.stepName}`];
  if (isChange()) {
    const [before, after] = [1, 2].map((side) => number(layers[side].arrays.total[link]));
    return [`${change} vehicles`, `from ${before} to ${after}`];
  }
  if (view.layer.room) {
    const standing = `${number(Math.round(volume(link)))} vehicles stand here`;
    const share = Math.floor(100 * saturation(link)), most = view.step === null ? " at most" : "";
    if (!volume(link)) return ["Nobody waits here"];
    return [standing + most, share < 100 ? `${share}% of its room` : "Full"];
  }
  if (view.layer.queues) {
    const wait = `A wait of ${number(saturation(link))} ${data.timeUnit}`.trim();
    const queue = `${number(volume(link))} vehicles queued${view.step === null ? " at most" : ""}`;
    return volume(link) ? [queue, wait] : ["No queue"];
  }
  if (view.layer.external) {
    const cost = `${number(saturation(link))} ${data.timeUnit}`.trim();
    const bound = view.step === null ? "up to " : "";
    return [volume(link) ? `One more car costs the others ${bound}${cost}` : "No external cost"];
  }
  const when = view.step === null ? " at its peak" : ` in this ${data.stepName}`;
  const { total, peak } = view.layer.arrays, spread = peak && total[link] > peak[link];
  return [
    `${number(volume(link))} vehicles${data.steps ? when : ""}`,
    canCongest(link) ? `${number(saturation(link))} of capacity` : "Cannot congest",
    spread && `${number(total[link])} vehicles in all`,
  ];
}

function describe() {
  const link = view.chosen, anchor = link >= 0 && middle(link);
  tip.hidden = !anchor;
  if (!anchor) return;
  tip.textContent = [
    `Link ${ids.link[link]}`,
    ids.name?.[link],
    `${ids.from[link]} → ${ids.to[link]}`,
    ...figures(link),
    marks.get(link),
  ].filter(Boolean).join("\n");
  const within = (value, most) => `${Math.max(4, Math.min(value + 18, most - 4))}px`;
  tip.style.left = within(anchor.x, width - tip.offsetWidth);
  tip.style.top = within(anchor.y, height - tip.offsetHeight);
}

function linkAt(x, y) {
  let best = -1, nearest = 14 ** 2, link = 0;
  const measure = (x0, y0, x1, y1) => {
    const dx = x1 - x0, dy = y1 - y0;
    const along = Math.min(Math.max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy), 0), 1);
    const distance = (x0 + along * dx - x) ** 2 + (y0 + along * dy - y) ** 2;
    if (distance < nearest) [best, nearest] = [link, distance];
  };
  for (; link < links; link++) segments(link, measure);
  return best;
}

// Zoom in until this box takes that share of the map.
function frameOn(low, high, share) {
  const room = (side, axis) => (share * side * view.zoom) / pixels / (high[axis] - low[axis]);
  const zoom = Math.min(room(width, 0), room(height, 1), 80);
  if (zoom <= 1.3) return fit();
  update({ x: (low[0] + high[0]) / 2, y: (low[1] + high[1]) / 2, zoom });
}

function show(link) {
  const low = [1, 1], high = [0, 0];
  points.subarray(2 * start[link], 2 * start[link + 1]).forEach((value, i) => {
    [low[i % 2], high[i % 2]] = [Math.min(low[i % 2], value), Math.max(high[i % 2], value)];
  });
  stop();
  Object.assign(view, { chosen: link, step: null });
  frameOn(low, high, 0.12);
  element("viewer").scrollIntoView({ behavior: "smooth", block: "center" });
}

// Controls

function zoomBy(factor, x = width / 2, y = height / 2) {
  const zoom = Math.min(Math.max(view.zoom * factor, 1), 5000);
  const moved = (1 - view.zoom / zoom) / pixels;
  update({ zoom, x: view.x + (x - width / 2) * moved, y: view.y - (y - height / 2) * moved });
}

const pan = (dx, dy) => update({ x: view.x - dx / pixels, y: view.y + dy / pixels });
const fit = () => update({ x: extent[0] / 2, y: extent[1] / 2, zoom: 1 });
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
  fit,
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
  if (view.zoom === 1 && event.deltaY > 0) return; // with nothing left to zoom out, the page scrolls
  event.preventDefault();
  zoomBy(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.offsetX, event.offsetY);
};
canvas.onkeydown = (event) => {
  const move = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
  if (!move[event.key]) return;
  event.preventDefault();
  pan(...move[event.key].map((direction) => 60 * direction));
};
element("find").onkeydown = ({ key, target }) => {
  target.setCustomValidity("");
  if (key !== "Enter") return;
  const link = Math.max(ids.link.indexOf(target.value), ids.link.indexOf(target.value.trim()));
  if (link >= 0) return show(link);
  target.setCustomValidity("No link has this id");
  target.reportValidity();
};
for (const row of document.querySelectorAll("[data-link]")) {
  row.onclick = () => show(+row.dataset.link);
  row.onkeydown = (event) => event.key === "Enter" && row.click();
}

function resize() {
  [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  context.scale(devicePixelRatio, devicePixelRatio);
  update();
}

// A mark below the slider, from one step to another.
function underline(span) {
  const [from, to] = span.map((step) => `${(100 * (step - 0.5)) / Math.max(slider.max, 1)}%`);
  return `linear-gradient(to right, transparent ${from}, ${style.marked} 0 ${to}, transparent 0)`;
}

const paintKey = (key, colours) =>
  element(key).querySelectorAll("i").forEach((line, i) => (line.style.background = colours[i]));
paintKey("change-key", [style.fewer, style.more]);
paintKey("fits-key", [style.fits]);
paintKey("width-key", [style.label]);
paintKey("marked-key", [style.marked]);
element("ramp").style.background = `linear-gradient(to right, ${style.ramp})`;
element("ramp").previousSibling.textContent = "0";
slider.max = Math.max(data.steps - 1, 0);
element("track").style.backgroundImage = (data.spans ?? []).map(underline).join();
new ResizeObserver(resize).observe(canvas);
resize();
fit();
if (data.focus) frameOn(...data.focus, 0.8);
