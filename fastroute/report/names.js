// The names on the map: of projects, of nodes where few are in sight, and of the main streets.

const LINE = 18; // pixels, the height of a name
const AREA_OF_A_STREET = 14000; // square pixels of the map for each street name
const TRIES = 6; // places along a street

let taken = []; // points that the names cover

// Reserve the room for a name, centred on (x, y), unless it leaves the map or meets another.
function reserve(x, y, length, angle = 0) {
  const dots = Math.ceil(length / 8), covered = [];
  for (let dot = 0; dot <= dots; dot++) {
    const along = (dot / dots - 0.5) * length;
    covered.push([x + along * Math.cos(angle), y + along * Math.sin(angle)]);
  }
  const isFree = ([x, y]) =>
    x > 4 && x < width - 4 && y > 9 && y < height - 9 &&
    taken.every((other) => Math.abs(x - other[0]) >= 12 || Math.abs(y - other[1]) >= LINE);
  return covered.every(isFree) && taken.push(...covered) > 0;
}

// Write a name in a rounded box at the first free offset from (x, y), with a line to that point.
function writeInBox(text, x, y, colour, offsets) {
  const length = Math.min(context.measureText(text).width, 160), half = length / 2 + 5;
  const places = offsets.map(([right, down]) => [x + right * (half + 14), y + down * (LINE + 4)]);
  const place = places.find((place) => reserve(...place, length));
  if (!place) return;
  Object.assign(context, { strokeStyle: colour, lineWidth: 1, fillStyle: style.ground });
  context.beginPath();
  context.arc(x, y, 2, 0, 2 * Math.PI);
  context.lineTo(...place);
  context.stroke();
  context.beginPath();
  context.roundRect(place[0] - half, place[1] - LINE / 2, 2 * half, LINE, LINE / 2);
  context.fill();
  context.stroke();
  Object.assign(context, { fillStyle: style.label }).fillText(text, ...place, length);
}

const BESIDE = [[0, -1], [0, 1], [1, 0], [-1, 0], [1, -1], [-1, 1], [1, 1], [-1, -1]];

function nameNodes(inSight) {
  const nodes = new Map();
  for (const link of inSight) {
    nodes.set(ids.from[link], start[link]).set(ids.to[link], start[link + 1] - 1);
  }
  const offsets = [[0, 0], ...(view.layer.names ? [] : BESIDE)]; // projects need that room
  for (const [name, point] of nodes) {
    writeInBox(name, screenX(point), screenY(point), style.constant, offsets);
  }
}

// Name the streets in sight that carry the most vehicle distance, each near its middle.
function nameStreets(inSight) {
  const streets = new Map();
  for (const link of inSight) {
    if (!ids.name[link] || isConnector[link]) continue;
    if (!streets.has(ids.name[link])) streets.set(ids.name[link], { driven: 0, parts: [] });
    const street = streets.get(ids.name[link]), part = middle(link);
    street.driven += part.length * (1 + traffic.arrays.total[link]);
    street.parts.push(part);
  }
  const covered = Math.min(width, extent[0] * pixels) * Math.min(height, extent[1] * pixels);
  let room = covered / AREA_OF_A_STREET;
  Object.assign(context, { strokeStyle: style.ground, lineWidth: 3.5, fillStyle: style.label });
  for (const [name, { parts }] of [...streets].sort((a, b) => b[1].driven - a[1].driven)) {
    const length = Math.min(context.measureText(name).width, 160);
    const place = placesAlong(parts, length).find((p) => reserve(p.x, p.y, length + 12, p.angle));
    if (!place) continue;
    context.save();
    context.translate(place.x, place.y);
    context.rotate(place.angle);
    context.strokeText(name, 0, 0, length);
    context.fillText(name, 0, 0, length);
    context.restore();
    if (--room <= 0) return;
  }
}

// Places for a name of this length beside a street's parts, the most central first.
function placesAlong(parts, length) {
  if (parts.reduce((sum, part) => sum + part.length, 0) < length) return [];
  const mean = (axis) => parts.reduce((sum, part) => sum + part[axis], 0) / parts.length;
  const [x, y] = [mean("x"), mean("y")], away = (part) => Math.hypot(part.x - x, part.y - y);
  parts.sort((a, b) => away(a) - away(b));
  const every = Math.ceil(parts.length / TRIES);
  return parts.filter((_, rank) => rank % every === 0).map((part) => {
    // Doubled angles let the two ways of a street agree, and keep the text upright.
    const near = parts.filter((other) => Math.hypot(other.x - part.x, other.y - part.y) < length / 2);
    const sum = (of) => near.reduce((sum, other) => sum + other.length * of(2 * other.angle), 0);
    const angle = Math.atan2(sum(Math.sin), sum(Math.cos)) / 2, aside = 7 + pen / 2;
    return { x: part.x + aside * Math.sin(angle), y: part.y - aside * Math.cos(angle), angle };
  });
}

function writeNames(inSight) {
  taken = [];
  Object.assign(context, { textAlign: "center", textBaseline: "middle", lineJoin: "round" });
  context.font = "600 12px system-ui, sans-serif";
  for (const [link, name] of view.layer.names ?? []) {
    const place = middle(link);
    if (place) writeInBox(name, place.x, place.y, style.marked, BESIDE);
  }
  context.font = "11px system-ui, sans-serif";
  if (inSight.length <= FEW) nameNodes(inSight);
  if (ids.name) nameStreets(inSight);
}
