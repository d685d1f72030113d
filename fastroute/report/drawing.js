// The map's data, and how its links are painted. All scripts of the page share one scope.

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const { ids, style, layers, scale, edits } = data;

async function unpack([type, text]) {
  const binary = atob(text), bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const Type = { uint8: Uint8Array, uint32: Uint32Array, float32: Float32Array };
  return new (Type[type] ?? Float64Array)(await new Response(stream).arrayBuffer());
}
const tables = layers.flatMap((l) => [l.arrays, l.prices, l.congestible, l.changes, l.byStep]);
for (const table of [data.arrays, ...tables]) {
  for (const name in table) table[name] = await unpack(table[name]);
}

const { start, points, isConnector } = data.arrays;
const traffic = layers.findLast((layer) => layer.arrays?.capacity);
const links = ids.link.length;
const canvas = element("map");
const extent = [1e-9, 1e-9];
points.forEach((value, i) => (extent[i % 2] = Math.max(extent[i % 2], value)));

// `step` is null for the peak of all steps. (x, y) is the point at the centre of the canvas.
// `area` is what was framed, until the reader moves the map.
// `chosen` is the link that the tip describes, and `found` has those of a search or a row.
const view = { layer: layers[0], step: null, x: 0, y: 0, zoom: 1, area: null, chosen: -1, found: [] };
// What is painted on, its size, the pixels to the map's longer side, and the widest link's width.
let context = canvas.getContext("2d"), width = 0, height = 0, pixels = 1, pen = 1;
let marks = new Map(); // a line of text for each outlined link

// Set the size of the map, and its scale: by the zoom, or else to the `wanted` pixels.
function measure(size, wanted = 0) {
  [width, height] = size;
  const margin = links <= FEW ? 70 : 30;
  const fitting = Math.min(...size.map((side, axis) => Math.max(side - margin, 1) / extent[axis]));
  pixels = wanted ? Math.max(wanted, fitting) : view.zoom * fitting;
  pen = Math.min(Math.max((0.42 * pixels) / Math.sqrt(links), 2.5), 13, 3 + width / 90);
}

const isChange = () => !view.layer.arrays;
const canCongest = (link) => view.layer.queues || view.layer.congestible.links[link];
const widest = () => (view.step !== null && view.layer.widestInAStep) || view.layer.widest;
const part = (level, link) => (view.step === null ? 1 : level[view.step * links + link] / 255);

function volume(link) {
  if (view.layer.changes) return view.layer.changes.links[link] || 0;
  if (isChange() && view.step !== null) {
    const { most, level } = view.layer.byStep;
    return (most[link] * (level[view.step * links + link] - 127)) / 127;
  }
  if (isChange()) return layers[2].arrays.total[link] - layers[1].arrays.total[link];
  const { total, peak, level } = view.layer.arrays;
  return (peak ?? total)[link] * part(level, link);
}

function saturation(link) {
  const { saturation, saturationLevel, level } = view.layer.arrays;
  return saturation[link] * part(saturationLevel ?? level, link);
}

const FEW = 160; // links in sight, up to which there is room for arrows and names
const MOST_CONNECTORS = 300; // in sight; more would veil the roads
const THINNEST = 0.7; // pixels
const FAINT = 0.01; // of the widest change: a smaller one is drawn as none
const SHADES = 32;
const shades = Array.from({ length: SHADES + 1 }, (_, shade) => {
  const at = (shade / SHADES) * (style.ramp.length - 1), low = Math.floor(at);
  const channel = (stop, i) => parseInt(style.ramp[stop].slice(i, i + 2), 16);
  const mix = (i) => channel(low, i) + (at - low) * (channel(Math.ceil(at), i) - channel(low, i));
  return `rgb(${[1, 3, 5].map((i) => Math.round(mix(i)))})`;
});

const screenX = (point) => width / 2 + (points[2 * point] - view.x) * pixels;
const screenY = (point) => height / 2 - (points[2 * point + 1] - view.y) * pixels;

// A connector stands for a zone's streets. It is drawn as a road only where it has something to say.
function isDashed(link) {
  if (!isConnector[link] || marks.has(link)) return false;
  if (isChange() || view.layer.queues || view.layer.external) return look(link)[1] === 0;
  return !canCongest(link) || saturation(link) < 1;
}

function thickness(link) {
  if (isDashed(link)) return THINNEST;
  const share = Math.min(Math.abs(volume(link)) / widest(), 1);
  if (view.layer.tips?.[link]) return Math.round(4 * (2 + pen * share)) / 4; // a count stands out
  const most = isChange() || canCongest(link) ? pen : pen / 4;
  return Math.max(Math.round(4 * most * share) / 4, THINNEST, pen / 9); // quarters share strokes
}

// A link's colour, and its rank: the higher is painted over the lower.
function look(link) {
  const vehicles = volume(link);
  if (isChange()) {
    if (view.layer.changes?.fits?.[link]) return [style.fits, 1];
    const faint = view.layer.faint ?? FAINT * widest();
    if (Math.abs(vehicles) <= faint) return [style.constant, 0];
    return [vehicles > 0 ? style.more : style.fewer, 2];
  }
  if (!vehicles) return [view.layer.queues || view.layer.external ? style.constant : style.idle, 0];
  if (!canCongest(link)) return [style.constant, 1];
  const shade = Math.round(SHADES * Math.min(saturation(link) / (view.layer.scale ?? scale), 1));
  return [shades[shade], 2 + shade];
}

// Visit a link's segments on the screen, moved to their right so that both directions show.
function segments(link, visit) {
  const aside = thickness(link) / 2 + 0.06 * pen;
  for (let point = start[link] + 1; point < start[link + 1]; point++) {
    const x0 = screenX(point - 1), y0 = screenY(point - 1), x1 = screenX(point), y1 = screenY(point);
    if (Math.max(x0, x1) < 0 || Math.min(x0, x1) > width) continue;
    if (Math.max(y0, y1) < 0 || Math.min(y0, y1) > height) continue;
    const shift = aside / (Math.sqrt((x1 - x0) ** 2 + (y1 - y0) ** 2) || 1);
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
  const ways = new Set(inSight.map((link) => `${ids.from[link]}\n${ids.to[link]}`));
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

function stroke(group, colour, lineWidth) {
  context.beginPath();
  const add = (x0, y0, x1, y1) => (context.moveTo(x0, y0), context.lineTo(x1, y1));
  for (const link of group) segments(link, add);
  const lineCap = lineWidth > 1.5 ? "round" : "butt";
  Object.assign(context, { strokeStyle: colour, lineWidth, lineCap }).stroke();
}

function paint() {
  const groups = new Map(), inSight = [], connectors = [];
  for (let link = 0; link < links; link++) {
    segments(link, () => inSight.at(-1) === link || inSight.push(link));
    if (inSight.at(-1) !== link) continue;
    if (isDashed(link)) {
      connectors.push(link);
      continue;
    }
    const [colour, rank] = look(link), wide = thickness(link), key = colour + wide;
    if (!groups.has(key)) groups.set(key, { colour, rank, wide, members: [] });
    groups.get(key).members.push(link);
  }
  context.fillStyle = style.ground;
  context.fillRect(0, 0, width, height);
  if (connectors.length <= MOST_CONNECTORS) {
    context.setLineDash([3, 4]);
    stroke(connectors, style.constant, THINNEST);
    context.setLineDash([]);
  }
  for (const link of view.found) stroke([link], style.found, thickness(link) + 9);
  for (const { members, colour, wide } of [...groups.values()].sort((a, b) => a.rank - b.rank)) {
    stroke(members, colour, wide);
  }
  const outline = (group, colour) => {
    for (const link of group) stroke([link], colour, thickness(link) + 6);
    for (const link of group) stroke([link], style.ground, thickness(link) + 2);
    for (const link of group) stroke([link], look(link)[0], thickness(link));
  };
  if (marks.size < links / 2 || links <= FEW) outline([...marks.keys()], style.marked);
  if (view.chosen >= 0) outline([view.chosen], style.label);
  if (inSight.length <= FEW) pointAlong(inSight);
  writeNames(inSight);
}
