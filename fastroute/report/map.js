const element = (id) => document.getElementById(id);
const { arrays, ids, style, scale, stepLength } = JSON.parse(element("data").textContent);

async function unpack([type, text]) {
  const binary = atob(text), bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const Type = { uint8: Uint8Array, uint32: Uint32Array, float32: Float32Array };
  return new (Type[type] ?? Float64Array)(await new Response(stream).arrayBuffer());
}
for (const name in arrays) arrays[name] = await unpack(arrays[name]);

const { start, points, capacity, congestible } = arrays;
const links = capacity.length;
const canvas = element("map"), context = canvas.getContext("2d");
const slider = element("step"), tip = element("tip");
const extent = [1e-9, 1e-9];
points.forEach((value, i) => (extent[i % 2] = Math.max(extent[i % 2], value)));

// `step` is null for the peak of all steps. (x, y) is the point at the centre of the canvas.
const view = { routing: "run", step: null, x: 0, y: 0, zoom: 1, chosen: -1 };
let width = 0, height = 0, pixels = 1, pen = 1, prices = new Map(), player = null, frame = null;

function load(link) {
  const peak = arrays[`${view.routing}Peak`][link];
  if (view.step === null) return peak;
  return (peak * arrays[`${view.routing}Level`][view.step * links + link]) / 255;
}

function currentPrices() {
  const found = new Map();
  if (view.routing !== "run") return found;
  arrays.priceLink.forEach((link, i) => {
    if (view.step !== null && arrays.priceStep[i] !== view.step) return;
    found.set(link, Math.max(arrays.price[i], found.get(link) ?? 0));
  });
  return found;
}

// Drawing

const FEW = 160; // links in sight, up to which there is room for arrows and names
const SHADES = 32;
const shades = Array.from({ length: SHADES + 1 }, (_, shade) => {
  const at = (shade / SHADES) * (style.ramp.length - 1), low = Math.floor(at);
  const channel = (stop, i) => parseInt(style.ramp[stop].slice(i, i + 2), 16);
  const mix = (i) => channel(low, i) + (at - low) * (channel(Math.ceil(at), i) - channel(low, i));
  return `rgb(${[1, 3, 5].map((i) => Math.round(mix(i)))})`;
});

const screenX = (point) => width / 2 + (points[2 * point] - view.x) * pixels;
const screenY = (point) => height / 2 - (points[2 * point + 1] - view.y) * pixels;

// Visit a link's segments on the screen, moved to their right so that both directions show.
function segments(link, visit) {
  for (let point = start[link] + 1; point < start[link + 1]; point++) {
    const x0 = screenX(point - 1), y0 = screenY(point - 1), x1 = screenX(point), y1 = screenY(point);
    if (Math.max(x0, x1) < 0 || Math.min(x0, x1) > width) continue;
    if (Math.max(y0, y1) < 0 || Math.min(y0, y1) > height) continue;
    const shift = (0.95 * pen) / (Math.sqrt((x1 - x0) ** 2 + (y1 - y0) ** 2) || 1);
    const dx = (y0 - y1) * shift, dy = (x1 - x0) * shift;
    visit(x0 + dx, y0 + dy, x1 + dx + 0.01, y1 + dy); // a loop still leaves a dot
  }
}

// The middle of what is in sight of a link, its direction there, and its length.
function middle(link) {
  const seen = [];
  segments(link, (x0, y0, x1, y1) => seen.push([x0, y0, x1 - x0, y1 - y0]));
  if (!seen.length) return null;
  const [x, y, dx, dy] = seen[seen.length >> 1];
  const length = seen.reduce((sum, part) => sum + Math.hypot(part[2], part[3]), 0);
  return { x: x + dx / 2, y: y + dy / 2, angle: Math.atan2(dy, dx), length };
}

// An arrowhead on each link that has no way back beside it.
function pointAlong(inSight) {
  const ways = new Set([...inSight].map((link) => `${ids.from[link]}\n${ids.to[link]}`));
  context.beginPath();
  for (const link of inSight) {
    const { x, y, angle, length } = middle(link);
    if (length < 50 || ways.has(`${ids.to[link]}\n${ids.from[link]}`)) continue;
    const corner = (turn) => [x + 7 * Math.cos(angle + turn), y + 7 * Math.sin(angle + turn)];
    context.moveTo(...corner(0));
    for (const turn of [2.4, -2.4]) context.lineTo(...corner(turn));
  }
  Object.assign(context, { fillStyle: style.label }).fill();
}

function nameNodes(inSight) {
  const taken = [];
  context.font = "11px system-ui, sans-serif";
  Object.assign(context, { textAlign: "center", strokeStyle: style.constant, lineWidth: 1 });
  const name = (text, point) => {
    const x = screenX(point), y = screenY(point);
    const half = Math.min(context.measureText(text).width / 2, 60) + 5;
    if (taken.some((o) => Math.abs(x - o.x) < half + o.half && Math.abs(y - o.y) < 22)) return;
    taken.push({ x, y, half });
    context.beginPath();
    context.roundRect(x - half, y - 9, 2 * half, 18, 9);
    Object.assign(context, { fillStyle: style.ground }).fill();
    context.stroke();
    Object.assign(context, { fillStyle: style.label }).fillText(text, x, y + 4, 120);
  };
  for (const link of inSight) {
    name(ids.from[link], start[link]);
    name(ids.to[link], start[link + 1] - 1);
  }
}

function stroke(group, colour, lineWidth) {
  context.beginPath();
  const add = (x0, y0, x1, y1) => (context.moveTo(x0, y0), context.lineTo(x1, y1));
  for (const link of group) segments(link, add);
  const lineCap = lineWidth > 1.5 ? "round" : "butt";
  Object.assign(context, { strokeStyle: colour, lineWidth, lineCap }).stroke();
}

function paint() {
  frame = null;
  const idle = [], constant = [], byShade = shades.map(() => []), inSight = new Set();
  for (let link = 0; link < links; link++) {
    if (inSight.size <= FEW) segments(link, () => inSight.add(link));
    const heat = Math.min(load(link) / capacity[link] / scale, 1);
    (!heat ? idle : congestible[link] ? byShade[Math.round(heat * SHADES)] : constant).push(link);
  }
  context.fillStyle = style.ground;
  context.fillRect(0, 0, width, height);
  stroke(idle, style.idle, 0.7 * pen);
  stroke(constant, style.constant, 0.5 * pen);
  stroke(prices.keys(), style.priced, 2.4 * pen + 5);
  if (view.chosen >= 0) stroke([view.chosen], "white", 2.4 * pen + 3);
  byShade.forEach((group, i) => stroke(group, shades[i], pen * (0.7 + (1.7 * i) / SHADES)));
  if (inSight.size > FEW) return;
  pointAlong(inSight);
  nameNodes(inSight);
}

function update(changes = {}) {
  Object.assign(view, changes);
  const room = width > 900 ? width - 510 : width - 80; // a wide map keeps clear of the legend
  pixels = view.zoom * Math.min(room / extent[0], (height - 60) / extent[1]);
  pen = Math.min(Math.max((0.1 * pixels) / Math.sqrt(links), 0.5), 3.2);
  prices = currentPrices();
  const pressed = { [view.routing]: true, peak: view.step === null, play: player !== null };
  for (const id of ["run", "baseline", "peak", "play"]) {
    element(id).setAttribute("aria-pressed", Boolean(pressed[id]));
  }
  const time = stepLength ? `, time ${+(view.step * stepLength).toPrecision(6)}` : "";
  element("clock").textContent =
    view.step === null ? "Peak of all steps" : `Step ${view.step}${time}`;
  if (view.step !== null) slider.value = view.step;
  slider.classList.toggle("resting", view.step === null);
  element("priced-key").hidden = !prices.size;
  describe();
  frame ??= requestAnimationFrame(paint);
}

// Reading a link

const number = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });

function describe() {
  const link = view.chosen, anchor = link >= 0 && middle(link);
  tip.hidden = !anchor;
  if (!anchor) return;
  tip.textContent = [
    `Link ${ids.link[link]}`,
    `${ids.from[link]} → ${ids.to[link]}`,
    `${number(load(link))} vehicles ${view.step === null ? "at its peak" : "in this step"}`,
    congestible[link] ? `${number(load(link) / capacity[link])} of capacity` : "Cannot congest",
    ...(prices.has(link) ? [`Price ${number(prices.get(link))}`] : []),
  ].join("\n");
  const within = (value, most) => `${Math.max(4, Math.min(value + 18, most - 4))}px`;
  tip.style.left = within(anchor.x, width - tip.offsetWidth);
  tip.style.top = within(anchor.y, height - tip.offsetHeight);
}

function linkAt(x, y) {
  let best = -1, nearest = 10 ** 2, link = 0;
  const measure = (x0, y0, x1, y1) => {
    const dx = x1 - x0, dy = y1 - y0;
    const along = Math.min(Math.max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy), 0), 1);
    const distance = (x0 + along * dx - x) ** 2 + (y0 + along * dy - y) ** 2;
    if (distance < nearest) [best, nearest] = [link, distance];
  };
  for (; link < links; link++) segments(link, measure);
  return best;
}

function show(link) {
  const low = [1, 1], high = [0, 0];
  points.subarray(2 * start[link], 2 * start[link + 1]).forEach((value, i) => {
    [low[i % 2], high[i % 2]] = [Math.min(low[i % 2], value), Math.max(high[i % 2], value)];
  });
  const zoom = Math.min(0.12 / Math.hypot(high[0] - low[0], high[1] - low[1]), 80);
  stop();
  update({ chosen: link, step: null, x: (low[0] + high[0]) / 2, y: (low[1] + high[1]) / 2, zoom });
  if (zoom <= 1) fit();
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

const clicks = {
  run: () => update({ routing: "run" }),
  baseline: () => update({ routing: "baseline" }),
  peak: () => (stop(), update({ step: view.step === null ? +slider.value : null })),
  play: () => (player ? (stop(), update()) : ((player = setInterval(advance, 200)), advance())),
  "zoom-in": () => zoomBy(1.6),
  "zoom-out": () => zoomBy(1 / 1.6),
  fit,
};
for (const id in clicks) element(id).onclick = clicks[id];
slider.oninput = slider.onpointerdown = () => (stop(), update({ step: +slider.value }));

let grip = null;
canvas.onpointerdown = (event) => {
  grip = event;
  canvas.setPointerCapture(event.pointerId);
  update({ chosen: linkAt(event.offsetX, event.offsetY) });
};
canvas.onpointerup = canvas.onpointercancel = () => (grip = null);
canvas.onpointermove = (event) => {
  if (grip?.pointerId === event.pointerId) {
    pan(event.clientX - grip.clientX, event.clientY - grip.clientY);
    grip = event;
  } else {
    const chosen = linkAt(event.offsetX, event.offsetY);
    if (chosen !== view.chosen) update({ chosen });
  }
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

element("ramp").style.background = `linear-gradient(to right, ${style.ramp})`;
element("priced-key").firstChild.style.background = style.priced;
for (const label of ["0", number(scale / 2), `${number(scale)}+`]) {
  element("ticks").appendChild(document.createElement("span")).textContent = label;
}
addEventListener("resize", resize);
resize();
fit();
