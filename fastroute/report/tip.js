// The tip that describes the link under the pointer.

const tip = element("tip");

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
    const wait = `A wait of up to ${number(saturation(link))} ${data.timeUnit}`.trim();
    const queue = `${number(volume(link))} vehicles queued at most`;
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

// A link's capacity as the end of a line. With time it is that of a step, when no change holds.
function capacity(link) {
  const { arrays, congestible } = view.layer.arrays?.capacity ? view.layer : traffic;
  if (!congestible.links[link]) return "";
  const usual = data.spans?.length && marks.has(link) ? "usual " : "";
  const each = traffic.step ? ` a ${traffic.step}` : "";
  return `, ${usual}capacity ${number(arrays.capacity[link])}${each}`;
}

function describe() {
  const link = view.chosen, anchor = link >= 0 && middle(link);
  tip.hidden = !anchor;
  if (!anchor) return;
  tip.textContent = [
    `Link ${ids.link[link]}`,
    ids.name?.[link],
    `${ids.from[link]} → ${ids.to[link]}${capacity(link)}`,
    ...figures(link),
    marks.get(link),
  ].filter(Boolean).join("\n");
  const within = (value, most) => `${Math.max(4, Math.min(value + 18, most - 4))}px`;
  tip.style.left = within(anchor.x, width - tip.offsetWidth);
  tip.style.top = within(anchor.y, height - tip.offsetHeight);
}

function linkAt(x, y) {
  let best = -1, nearest = 14 ** 2, link = 0;
  const visit = (x0, y0, x1, y1) => {
    const dx = x1 - x0, dy = y1 - y0;
    const along = Math.min(Math.max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy), 0), 1);
    const distance = (x0 + along * dx - x) ** 2 + (y0 + along * dy - y) ** 2;
    if (distance < nearest) [best, nearest] = [link, distance];
  };
  for (; link < links; link++) segments(link, visit);
  return best;
}
