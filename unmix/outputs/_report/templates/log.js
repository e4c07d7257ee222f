// The log of one hole at a time. It uses the data and the helpers of samples.js.

const canvas = byId("log"), LOG = { height: 760, top: 34, bottom: 724, left: 52, gap: 14 };
const RULE = "#dfe3e8", FAINT = "#5b6472", REJECTED = "#cfd3d9";
let holeRows = [], span = [0, 1], dragged = null;

const yOf = (depth) => LOG.top + ((depth - span[0]) / (span[1] - span[0])) * (LOG.bottom - LOG.top);
const depthAt = (event) => span[0] + ((event.offsetY - LOG.top) / (LOG.bottom - LOG.top)) * (span[1] - span[0]);
const isRock = (row) => arrays.solved[row] && !arrays.rejected[row];

function hue(share) {
  const place = Math.min(Math.max(share, 0), 1) * (samples.hues.length - 1);
  const below = Math.min(Math.floor(place), samples.hues.length - 2);
  const level = (step, i) => parseInt(samples.hues[below + step].substr(1 + 2 * i, 2), 16);
  return `rgb(${[0, 1, 2].map((i) => level(0, i) + (place - below) * (level(1, i) - level(0, i)))})`;
}
const HUES = Array.from({ length: 65 }, (_, step) => hue(step / 64));

/** Stack the mean fractions of the samples on each line of pixels. */
function drawMinerals(pen, rows, left, width) {
  const lines = Array.from({ length: LOG.bottom - LOG.top }, () =>
    ({ rock: 0, rejected: 0, sums: new Float32Array(samples.shown.length) }));
  for (const row of rows) {
    const start = Math.round(yOf(arrays.from[row])) - LOG.top;
    const end = Math.max(Math.round(yOf(arrays.to[row])) - LOG.top, start + 1);
    for (const line of lines.slice(Math.max(start, 0), Math.max(end, 0))) {
      line.rejected += arrays.rejected[row];
      if (!isRock(row)) continue;
      line.rock += 1;
      for (let i = arrays.shownStart[row]; i < arrays.shownStart[row + 1]; i++) {
        line.sums[arrays.shownIndex[i]] += arrays.shownValue[i] / 1000;
      }
    }
  }
  lines.forEach(({ rock, rejected, sums }, y) => {
    let x = 0;
    const bar = (color, size) => {
      pen.fillStyle = color;
      pen.fillRect(left + x, LOG.top + y, Math.min(size, width - x), 1);
      x = Math.min(x + size, width);
    };
    if (rejected > rock) bar(REJECTED, width);
    else sums.forEach((sum, index) => sum && bar(samples.colors[index], (width * sum) / rock));
  });
}

function drawParameter(pen, rows, place, xOf) {
  const { legend } = data.parameters[place], low = legend[0][0], high = legend.at(-1)[0];
  const known = rows.filter((row) => isRock(row) && !Number.isNaN(parameterOf(place, row)));
  pen.strokeStyle = GREY;
  const radius = known.length > 2000 ? 1 : known.length > 300 ? 2 : 3;
  for (let i = 0; i < known.length; i += Math.ceil(known.length / 5000)) {
    const row = known[i], value = parameterOf(place, row);
    pen.fillStyle = HUES[Math.round(64 * Math.min(Math.max((value - low) / (high - low), 0), 1))];
    pen.beginPath();
    pen.arc(xOf(value), yOf(arrays.depth[row]), radius, 0, 2 * Math.PI);
    if (arrays[`overlap${place}`][row]) pen.stroke();
    else pen.fill();
  }
}

function drawLog() {
  const width = canvas.clientWidth, pen = canvas.getContext("2d");
  [canvas.width, canvas.height] = [width * devicePixelRatio, LOG.height * devicePixelRatio];
  pen.scale(devicePixelRatio, devicePixelRatio);
  const text = (words, x, y, align, most) => {
    Object.assign(pen, { fillStyle: FAINT, textAlign: align, font: "11px system-ui, sans-serif" });
    pen.fillText(words, x, y, most);
  };
  const rule = (x, y, across, down, color = RULE) => {
    pen.fillStyle = color;
    pen.fillRect(x, y, across, down);
  };
  const rows = holeRows.filter((row) => arrays.to[row] > span[0] && arrays.from[row] < span[1]);
  const within = rows.filter((row) => arrays.depth[row] >= span[0] && arrays.depth[row] <= span[1]);
  const places = [...data.parameters.keys()].filter((place) =>
    !data.parameters[place].isDepth && holeRows.some((row) => isRock(row) && !Number.isNaN(parameterOf(place, row))));
  const unit = (width - LOG.left - LOG.gap * (places.length + 1)) / (2 + places.length);
  for (const tick of scale(span, 0, 1, 0)[0]) {
    rule(LOG.left, yOf(tick), width, 1);
    text(`${tick} m`, LOG.left - 5, yOf(tick) + 4, "right");
  }
  text("Minerals", LOG.left + unit, LOG.top - 8, "center");
  for (const share of [0, 0.5, 1]) {
    rule(LOG.left + 2 * unit * share, LOG.top, 1, LOG.bottom - LOG.top);
    text(`${100 * share}%`, LOG.left + 2 * unit * share, LOG.bottom + 14, share === 1 ? "right" : "center");
  }
  drawMinerals(pen, rows, LOG.left, 2 * unit);
  places.forEach((place, track) => {
    const { title, legend } = data.parameters[place], low = legend[0][0], high = legend.at(-1)[0];
    const left = LOG.left + (2 + track) * unit + (track + 1) * LOG.gap;
    const xOf = (value) => left + unit * Math.min(Math.max(0.12 + (0.76 * (value - low)) / (high - low), 0), 1);
    title.split(": ").slice(0, 2).forEach((words, line) => text(words, left + unit / 2, 12 + 13 * line, "center", unit));
    legend.forEach(([value, words], stop) => {
      rule(xOf(value), LOG.top, 1, LOG.bottom - LOG.top);
      text(value, xOf(value), LOG.bottom + 14, "center");
      if (stop === 0) text(words, left, LOG.bottom + 27, "left", unit / 2 - 2);
      if (stop === legend.length - 1) text(words, left + unit, LOG.bottom + 27, "right", unit / 2 - 2);
    });
    drawParameter(pen, within, place, xOf);
  });
  if (within.includes(inspected)) rule(LOG.left, yOf(arrays.depth[inspected]), width, 1, INK);
}

function zoom(from, to) {
  if (to > from) span = [from, to];
  [byId("from").value, byId("to").value] = span.map((depth) => +depth.toFixed(3));
  drawLog();
}

function showHole() {
  const hole = byId("hole").selectedIndex;
  holeRows = everyRow.filter((row) => arrays.hole[row] === hole);
  zoom(
    holeRows.reduce((top, row) => Math.min(top, arrays.from[row]), Infinity),
    holeRows.reduce((bottom, row) => Math.max(bottom, arrays.to[row]), -Infinity),
  );
}

canvas.onpointerdown = (event) => {
  canvas.setPointerCapture(event.pointerId);
  dragged = { y: event.offsetY, depth: depthAt(event) };
};
canvas.onpointerup = (event) => {
  if (!dragged || !holeRows.length) return;
  const depth = depthAt(event), away = (row) => Math.abs(arrays.depth[row] - depth);
  if (Math.abs(event.offsetY - dragged.y) > 8) zoom(Math.min(dragged.depth, depth), Math.max(dragged.depth, depth));
  else inspect(holeRows.reduce((best, row) => (away(row) < away(best) ? row : best)));
  dragged = null;
};
byId("hole").append(...samples.holes.map((hole) => html("option", {}, hole)));
byId("hole").onchange = byId("whole").onclick = showHole;
byId("from").onchange = byId("to").onchange = () => zoom(+byId("from").value, +byId("to").value);
addEventListener("resize", drawLog);
whenInspected.push(() => {
  const hole = arrays.hole[inspected];
  if (hole < 0 || hole === byId("hole").selectedIndex) return drawLog();
  byId("hole").selectedIndex = hole;
  showHole();
});

const ownColors = samples.shown.slice(0, samples.mostShown).map((name, index) => [name, samples.colors[index]]);
if (samples.shown.length > ownColors.length) ownColors.push(["Others", samples.colors.at(-1)]);
if (arrays.rejected.includes(1)) ownColors.push(["Not rock", REJECTED]);
byId("key").append(...ownColors.map(([name, color]) => html("span", {}, swatch(color), name)));
showHole();
