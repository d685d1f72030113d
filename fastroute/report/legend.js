// The map's legend, scale and time, in words.

const digits = (value) => Math.min(Math.max(Math.ceil(Math.log10(Math.abs(value))), 3), 12);
const number = (value) => value.toLocaleString("en", { maximumSignificantDigits: digits(value) });

// What the map shows of time: a step and its span, or all steps.
function moment() {
  const { stepName, stepLength, timeUnit, clockTimes } = data, { step } = view;
  if (step === null) return `${isChange() ? "Sum" : "Peak"} of all ${stepName}s`;
  if (clockTimes.length) return `${clockTimes[step]} to ${clockTimes[step + 1]}`;
  const [from, to] = [step, step + 1].map((steps) => +(steps * stepLength).toPrecision(6));
  const span = stepLength ? `, ${from} to ${to} ${timeUnit}` : "";
  return `${stepName[0].toUpperCase()}${stepName.slice(1)} ${step}${span}`.trim();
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
  element("found-key").hidden = view.found.length < 2;
  element("found-key").lastChild.textContent = `${number(view.found.length)} links found`;
  if (!data.span) return;
  const [length, words] = scaleBar();
  Object.assign(element("ruler"), { hidden: false, textContent: words }).style.width = `${length}px`;
}

// The length in pixels of a round distance on the ground, and its text.
function scaleBar() {
  const distance = roundDown((110 * data.span) / pixels);
  return [(distance * pixels) / data.span, `${number(distance)} ${data.spanUnit}`];
}

const paintKey = (key, colours) =>
  element(key).querySelectorAll("i").forEach((line, i) => (line.style.background = colours[i]));
paintKey("change-key", [style.fewer, style.more]);
paintKey("fits-key", [style.fits]);
paintKey("width-key", [style.label]);
paintKey("marked-key", [style.marked]);
paintKey("found-key", [style.found]);
element("ramp").style.background = `linear-gradient(to right, ${style.ramp})`;
element("ramp").previousSibling.textContent = "0";
