// The table of samples, and the inspector. A "row" is a sample; a "pixel" is one whose fit is held.

const samples = data.samples, PAGE = 25, NO_VALUE = 65535;
for (const [name, packed] of Object.entries(samples.arrays)) arrays[name] = decoded(packed);
const everyRow = [...samples.names.keys()];
const whenInspected = [];
let inspected = -1;

function parameterOf(place, row) {
  const level = arrays[`parameter${place}`][row], [low, step] = samples.spans[place];
  return level === NO_VALUE ? NaN : low + level * step;
}

function coded({ heading, values, codes }) {
  const numbers = decoded(codes);
  return { heading, value: (row) => values[numbers[row]] };
}

const mineralsOf = (row) =>
  entries("shown", row).map(([index, part]) => `${samples.shown[index]} ${(part / 10).toFixed(0)}%`).join(", ");
const holeOf = (row) => samples.holes[arrays.hole?.[row]];
const depthOf = (row) => +arrays.depth[row].toPrecision(7);
const remarks = coded(samples.remarks), given = samples.columns.map(coded);
const columns = [
  { heading: "name", value: (row) => samples.names[row] },
  ...(arrays.hole ? [{ heading: "hole", value: holeOf }, { heading: "depth", value: depthOf }] : []),
  { heading: "minerals", value: mineralsOf },
  remarks,
  ...data.parameters.flatMap(({ name, isDepth }, place) =>
    isDepth ? [] : [{ heading: name, value: (row) => parameterOf(place, row), word: reading }]),
  ...given,
];
const isKnown = (value) => value !== null && value !== undefined && value === value && value !== "";
const cell = ({ value, word = String }, row) => (isKnown(value(row)) ? word(value(row)) : "");

/** Return the held pixel that is nearest to `row`: in its hole, or else in the list. */
function pixelNear(row) {
  const distance = (other) => other === row ? -1
    : !holeOf(row) ? Math.abs(other - row)
    : arrays.hole[other] === arrays.hole[row] ? Math.abs(arrays.depth[other] - arrays.depth[row]) : 1e9;
  return arrays.inspected.reduce((best, other, pixel, all) => (distance(other) < distance(all[best]) ? pixel : best), 0);
}

function inspect(asked) {
  if (!data.count) return;
  const pixel = pixelNear(asked), row = arrays.inspected[pixel];
  byId("name").textContent = samples.names[row];
  byId("about").textContent = [
    row === asked ? "" : `The nearest to ${samples.names[asked]} that the page holds`,
    holeOf(row) === undefined ? "" : `${holeOf(row)} at ${depthOf(row)} m`,
    ...given.map((column) => cell(column, row) && `${column.heading}: ${cell(column, row)}`),
    cell(remarks, row),
  ].filter(Boolean).join(" · ");
  describe(pixel, ...["verdict", "spectrum", "fractions", "evidence"].map(byId));
  inspected = row;
  for (const update of whenInspected) update();
}

let matching = everyRow, ordered = everyRow, first = 0, sortedBy = null, texts = null;

function drawTable() {
  const headings = columns.map((column) => {
    const heading = html("th", {}, column.heading);
    heading.onclick = () => sortBy(column);
    return heading;
  });
  const lines = matching.slice(first, first + PAGE).map((row) => {
    const line = html("tr", { class: row === inspected ? "chosen" : "" }, ...columns.map((column) => html("td", {}, cell(column, row))));
    line.onclick = () => inspect(row);
    return line;
  });
  byId("table").replaceChildren(html("tr", {}, ...headings), ...lines);
  const count = matching.length.toLocaleString("en");
  byId("found").textContent = lines.length ? `${first + 1} to ${first + lines.length} of ${count}` : "No sample matches.";
  byId("back").disabled = first === 0;
  byId("next").disabled = first + PAGE >= matching.length;
}

function search() {
  const words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  const searched = columns.filter((column) => !column.word);
  if (words.length) texts ??= everyRow.map((row) => searched.map((column) => cell(column, row)).join(" ").toLowerCase());
  matching = ordered.filter((row) => words.every((word) => texts[row].includes(word)));
  first = 0;
  drawTable();
}

function sortBy(column) {
  const direction = sortedBy === column ? -1 : 1, values = everyRow.map(column.value);
  const { compare } = new Intl.Collator("en", { numeric: true });
  const order = (a, b) => (typeof a === "number" ? a - b : compare(a, b));
  const known = everyRow.filter((row) => isKnown(values[row])).sort((a, b) => direction * order(values[a], values[b]));
  ordered = known.concat(everyRow.filter((row) => !isKnown(values[row])));
  sortedBy = direction > 0 ? column : null;
  search();
}

byId("search").oninput = search;
byId("back").onclick = () => { first -= PAGE; drawTable(); };
byId("next").onclick = () => { first += PAGE; drawTable(); };
whenInspected.push(drawTable);

for (const card of document.querySelectorAll(".sample")) {
  const part = (name) => card.querySelector(`.${name}`);
  describe(+card.dataset.pixel, part("verdict"), part("spectrum"), part("fractions"), part("evidence"));
}
