// A pixel's fit, as a chart and a table. Names reach the page only as text nodes, never as markup.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const arrays = {};
for (const [name, packed] of Object.entries(data.arrays)) arrays[name] = decoded(packed);

function decoded([type, text]) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return new window[type](bytes.buffer);
}

const INK = "#1d2430", BLUE = "#1f5f9e", ORANGE = "#d55e00", GREY = "#8a929e";
const REMARKS = {
  POOR_FIT: "The fit is poor.",
  NOT_CONVERGED: "The solver stopped early.",
  MISSING_BANDS: "Some bands are missing.",
  CLIPPED: "Some reflectance was clipped to between 0 and 1.",
};

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes, ...children) =>
  filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const swatch = (color) => html("i", { class: "swatch", style: `background: ${color}` });

/** Return round ticks over `values`, and the function that places a value from `start` to `end`. */
function scale(values, start, end, margin) {
  const known = values.filter(Number.isFinite);
  let low = Math.min(...known), high = Math.max(...known);
  const extra = (high - low) * margin || (high > low ? 0 : Math.abs(high) * 0.1 || 1);
  [low, high] = [low - extra, high + extra];
  const rough = (high - low) / 6, unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough);
  const ticks = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) ticks.push(+(n * step).toPrecision(8));
  return [ticks, (value) => start + ((value - low) / (high - low)) * (end - start)];
}

/** Draw `lines` of [name, colour, value per band] into `target`, broken at gaps. */
function chart(target, lines) {
  const all = lines.flatMap((line) => [...line[2]]);
  if (!all.some(Number.isFinite)) return target.replaceChildren();
  const width = target.clientWidth || 400, height = 220, left = 46, bottom = height - 36;
  const [xTicks, x] = scale([...arrays.bands], left, width - 14, 0);
  const [yTicks, y] = scale(all, bottom, 6, 0.05);
  const plot = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img" });
  const text = (x, y, anchor, words) => svg("text", { x, y, "text-anchor": anchor }, words);
  for (const tick of yTicks) {
    plot.append(svg("line", { x1: left, x2: width - 14, y1: y(tick), y2: y(tick) }));
    plot.append(text(left - 5, y(tick) + 4, "end", tick));
  }
  for (const tick of xTicks) {
    plot.append(svg("line", { x1: x(tick), x2: x(tick), y1: 6, y2: bottom + 3 }));
    plot.append(text(x(tick), bottom + 15, "middle", tick));
  }
  plot.append(text((left + width - 14) / 2, height - 5, "middle", data.axis));
  for (const [name, stroke, values] of lines) {
    let d = "";
    values.forEach((value, band) => {
      if (!Number.isFinite(value)) return;
      const joined = Number.isFinite(values[band - 1]) && !data.gaps.includes(band);
      const point = `${x(arrays.bands[band]).toFixed(1)} ${y(value).toFixed(1)}`;
      d += joined ? `L${point}` : `M${point}h0`;
    });
    plot.append(svg("path", { d, stroke }, svg("title", {}, name)));
  }
  const key = lines.map(([name, color]) => html("span", {}, swatch(color), name));
  target.replaceChildren(html("p", {}, ...key), plot);
}

/** Return a pixel's [index, fraction] pairs of one kind, the largest first. */
function entries(kind, pixel) {
  const start = arrays[`${kind}Start`], found = [];
  for (let i = start[pixel]; i < start[pixel + 1]; i++) {
    found.push([arrays[`${kind}Index`][i], arrays[`${kind}Value`][i]]);
  }
  return found.sort((a, b) => b[1] - a[1]);
}

/** Invert the mixing model, by its table of reflectance against the root of one less the albedo. */
function toReflectance(values) {
  if (!arrays.curve) return values;
  return values.map((value) => {
    const place = Math.sqrt(1 - Math.min(Math.max(value, 0), 1)) * (arrays.curve.length - 1);
    const below = Math.min(Math.floor(place), arrays.curve.length - 2);
    return arrays.curve[below] + (place - below) * (arrays.curve[below + 1] - arrays.curve[below]);
  });
}

/** Return the sum of [row of the library, weight] pairs, as what mixes linearly. */
function mixture(members) {
  const size = arrays.bands.length, sum = new Float64Array(size);
  for (const [row, weight] of members) {
    const step = weight * arrays.libraryStep[row];
    for (let band = 0; band < size; band++) sum[band] += step * arrays.library[row * size + band];
  }
  return sum;
}

function spectraOf(pixel) {
  const weights = entries(arrays.weightStart ? "weight" : "spectrum", pixel), size = arrays.bands.length;
  const mixed = mixture(weights.map(([spectrum, weight]) => [arrays.used.indexOf(spectrum), weight]));
  for (let shapes = (arrays.shapes?.length ?? 0) / size, k = 0; k < shapes; k++) {
    const weight = arrays.smooth[pixel * shapes + k] * arrays.smoothStep[pixel];
    for (let band = 0; band < size; band++) mixed[band] += weight * arrays.shapes[k * size + band];
  }
  const fitted = toReflectance(mixed);
  const observed = fitted.map((value, band) => {
    const count = arrays.residual[pixel * size + band];
    return count === data.missing ? NaN : value + count * arrays.residualStep[pixel];
  });
  return { observed, fitted };
}

function fractionRows(kind, pixel, label) {
  return entries(kind, pixel).map(([index, fraction]) =>
    html("tr", {}, html("td", {}, ...label(index)), html("td", {}, `${(100 * fraction).toFixed(1)}%`)));
}

const reading = (value) => (Math.abs(value) >= 100 ? value.toFixed(1) : value.toPrecision(3));

function parameterRows(pixel) {
  return data.parameters.flatMap(({ name, title, sharedWith }, place) => {
    const at = pixel * data.parameters.length + place, other = sharedWith[arrays.overlap[at]];
    const label = html("td", { title: name }, title, other ? html("small", {}, `${other} shares the band`) : "");
    return Number.isNaN(arrays.parameters[at]) ? [] : [html("tr", {}, label, html("td", {}, reading(arrays.parameters[at])))];
  });
}

const isSolved = (pixel) => !(arrays.status[pixel] & data.flags.NO_DATA);

/** Fill the parts of the page that tell of one pixel. */
function describe(pixel, verdict, spectrum, fractions, evidence) {
  const remarks = Object.keys(REMARKS).filter((flag) => arrays.status[pixel] & data.flags[flag]);
  verdict.textContent = isSolved(pixel)
    ? [`Fit error ${arrays.rmse[pixel].toPrecision(2)}.`, ...remarks.map((flag) => REMARKS[flag])].join(" ")
    : "No data: this pixel was not solved.";
  const { observed, fitted } = spectraOf(pixel);
  const lines = [["Observed reflectance", INK, observed], ["Fitted", ORANGE, fitted]];
  // A mosaic has the spectra of only those pixels that its scenes have kept.
  const isKept = isSolved(pixel) && observed.some(Number.isFinite);
  if (isSolved(pixel) && !isKept) verdict.append(" For spectra, see the report of this pixel's own scene.");
  chart(spectrum, isKept ? lines : []);
  const material = (index) => [swatch(data.colors[index]), data.materials[index]];
  fractions.replaceChildren(...(data.groups ? groupRows(pixel) : fractionRows("material", pixel, material)));
  evidence.replaceChildren(...(data.groups && isKept ? evidenceOf(pixel, observed) : []));
  const measured = parameterRows(pixel);
  if (measured.length) evidence.append(html("table", { class: "parameters" }, ...measured));
}
