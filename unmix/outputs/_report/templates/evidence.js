// The evidence for a pixel's names. It uses the data and the helpers of charts.js.
"use strict";

const MOST_DIPS = 3;

/** Return a pixel's groups, named ones first, each with its fraction and its spectra by size. */
function groupsOf(pixel) {
  const found = new Map();
  for (const [spectrum, fraction] of entries("spectrum", pixel)) {
    const row = arrays.used.indexOf(spectrum), index = data.groups.ofUsed[row];
    if (!found.has(index)) found.set(index, { index, fraction: 0, members: [] });
    found.get(index).fraction += fraction;
    found.get(index).members.push([row, fraction]);
  }
  const place = (group) => (isNamed(group) ? -group.fraction : group.index);
  return [...found.values()].sort((a, b) => place(a) - place(b));
}

const isNamed = (group) => data.groups.main[group.index].length > 0;
const groupLabel = (index) => [swatch(data.groups.colors[index]), data.groups.names[index]];

function groupRows(pixel) {
  return groupsOf(pixel).map(({ index, fraction }) =>
    html("tr", {}, html("td", {}, ...groupLabel(index)), html("td", {}, `${(100 * fraction).toFixed(1)}%`)));
}

/** Return `values` over the straight line between the shoulders of `bands`, less one. */
function withoutContinuum(values, bands) {
  const [first, last] = [bands[0], bands.at(-1)], at = arrays.bands;
  const slope = (values[last] - values[first]) / (at[last] - at[first]);
  return bands.map((band) => values[band] / (values[first] + slope * (at[band] - at[first])) - 1);
}

/** Draw a mineral's absorption over the pixel's, scaled to the same depth as best it can be. */
function dip([low, high], observed, mineral, color) {
  const bands = [...arrays.bands.keys()].filter((band) =>
    arrays.bands[band] >= low && arrays.bands[band] <= high && Number.isFinite(observed[band]));
  if (bands.length < 3) return "";
  const [own, reference] = [observed, mineral].map((values) => withoutContinuum(values, bands));
  if (![...own, ...reference].every(Number.isFinite)) return "";
  const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);
  const factor = Math.max(dot(own, reference), 0) / (dot(reference, reference) || 1);
  const scaled = reference.map((value) => factor * value);
  const [, x] = scale(bands.map((band) => arrays.bands[band]), 6, 114, 0);
  const [, y] = scale([...own, ...scaled], 74, 6, 0);
  const path = (values, stroke, width) => svg("path", {
    d: values.map((value, i) => `${i ? "L" : "M"}${x(arrays.bands[bands[i]]).toFixed(1)} ${y(value).toFixed(1)}`).join(""),
    stroke,
    style: `stroke-width: ${width}`,
  });
  const text = (y, words) => svg("text", { x: 60, y, "text-anchor": "middle" }, words);
  const deepest = bands[reference.indexOf(Math.min(...reference))];
  const depth = Math.max(0, -100 * own[bands.indexOf(deepest)]);
  return svg("svg", { viewBox: "0 0 120 106", role: "img" },
    path(scaled, color, 3.5), path(own, INK, 1.3),
    text(89, `${low}–${high} nm`), text(102, `${depth.toFixed(1)}% at ${arrays.bands[deepest].toFixed(0)}`));
}

/** Return the likeliest group that is not named: among those that absorb in the same place, if any. */
function runnerUp(others, spans) {
  const overlaps = ([index]) => data.groups.main[index].some(([low, high]) =>
    spans.some((span) => low < span[1] && span[0] < high));
  return others.find(overlaps) ?? others[0];
}

function evidenceOf(pixel, observed) {
  const named = groupsOf(pixel).filter(isNamed);
  const confidence = new Map(entries("confidence", pixel));
  const others = [...confidence].filter(([index]) => !named.some((group) => group.index === index));
  const odds = ([index, value]) => `${data.groups.names[index]} (${value.toFixed(2)})`;
  if (!named.length) {
    const nearest = others.length ? ` The nearest is ${odds(others[0])}.` : "";
    return [html("p", { class: "note" }, `No mineral is sure enough to be named.${nearest}`)];
  }
  const sections = named.map(({ index, fraction, members }) => {
    const [leading] = members[0];
    const mineral = toReflectance(mixture(members.map(([row, part]) => [row, part / fraction])));
    const spans = data.groups.absorptions[leading], second = runnerUp(others, spans);
    const shown = spans.slice(0, MOST_DIPS).sort((a, b) => a[0] - b[0]);
    return html("div", { class: "chart" },
      html("h3", {}, ...groupLabel(index), html("span", {}, `confidence ${(confidence.get(index) ?? 0).toFixed(2)}`)),
      html("p", { class: "note" }, `Best match: ${data.groups.materials[leading]}. Runner-up: ${second ? odds(second) : "none"}.`),
      html("div", { class: "dips" }, ...shown.map((span) => dip(span, observed, mineral, data.groups.colors[index]))));
  });
  const key = "With the continuum removed: the pixel is black, and the mineral is in colour, scaled to its depth.";
  return [...sections, html("p", { class: "note" }, key)];
}
