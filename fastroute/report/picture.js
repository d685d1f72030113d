// The map as a picture that stands alone, with its title, legend and scale, to save or to print.

const PICTURE = { width: 900, map: 720, head: 62, foot: 44, margin: 16, density: 2.5 };

function write(text, x, y, font = "12px", textAlign = "left") {
  Object.assign(context, { font: `${font} system-ui, sans-serif`, fillStyle: style.label });
  Object.assign(context, { textAlign, textBaseline: "middle" });
  context.fillText(text, x, y, PICTURE.width - 2 * PICTURE.margin);
  return context.measureText(text).width;
}

function paintRamp(x, y) {
  const length = 140, gradient = context.createLinearGradient(x, 0, x + length, 0);
  style.ramp.forEach((colour, stop) => gradient.addColorStop(stop / (style.ramp.length - 1), colour));
  Object.assign(context, { fillStyle: gradient }).fillRect(x, y - 4, length, 8);
  if (element("full").hidden) return length;
  const full = x + (length * parseFloat(element("full").style.left)) / 100;
  write(element("full").textContent, full, y + 14, "11px", "center");
  context.fillRect(full - 1, y - 7, 2, 14);
  return length;
}

// Copy the page's legend, part by part, so that the two cannot differ.
function paintLegend(x, y) {
  for (const key of element("legend").querySelectorAll("div:not([hidden])")) {
    for (const part of key.childNodes) {
      if (part.id === "ramp") x += paintRamp(x, y);
      else if (part.localName === "i") {
        const thick = parseFloat(part.style.height) || 4;
        context.fillStyle = part.style.background;
        context.fillRect(x, y - thick / 2, 22, thick);
        x += 22;
      } else x += write(part.textContent, x, y);
      x += 6;
    }
    x += 18;
  }
}

function paintScale(right, y) {
  const [length, words] = scaleBar(), left = right - length;
  write(words, left + length / 2, y - 9, "12px", "center");
  context.fillRect(left, y, length, 1.5);
  for (const x of [left, right - 1.5]) context.fillRect(x, y - 6, 1.5, 6);
}

// The picture's pixels to the map's side, such that it holds what was framed or is on the screen.
function pictureScale() {
  const size = [PICTURE.width, PICTURE.map];
  const shown = view.area ?? [width / pixels, height / pixels];
  return view.zoom > 1 ? Math.min(size[0] / shown[0], size[1] / shown[1]) : 0;
}

// Paint the picture on the hidden canvas.
function picture() {
  const { width: wide, map, head, foot, margin, density } = PICTURE, sheet = element("printed");
  const screen = { context, size: [width, height], chosen: view.chosen };
  [sheet.width, sheet.height] = [wide * density, (head + map + foot) * density];
  context = sheet.getContext("2d");
  context.scale(density, density);
  Object.assign(context, { fillStyle: style.ground }).fillRect(0, 0, wide, head + map + foot);
  view.chosen = -1;
  measure([wide, map], pictureScale());
  explain();
  context.save();
  context.translate(0, head);
  context.rect(0, 0, wide, map);
  context.clip();
  paint();
  context.restore();
  write(element("title").textContent, margin, 24, "600 20px");
  const hasTime = data.steps && !view.layer.changes;
  write(view.layer.label + (hasTime ? `: ${moment()}` : ""), margin, 47, "14px");
  paintLegend(margin, head + map + 18);
  if (data.span) paintScale(wide - margin, head - 10);
  [context, view.chosen] = [screen.context, screen.chosen];
  measure(screen.size);
  explain();
  return sheet;
}

function save() {
  picture().toBlob((blob) => {
    const anchor = document.createElement("a");
    anchor.download = `${element("title").textContent}.png`;
    anchor.href = URL.createObjectURL(blob);
    anchor.click();
  });
}

addEventListener("beforeprint", picture);
