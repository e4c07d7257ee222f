// The pixel inspector, and the fit by band.

function show(pixel) {
  if (pixel < 0) return;
  const style = document.body.style;
  style.setProperty("--marker", "block");
  style.setProperty("--left", `${100 * arrays.left[pixel]}%`);
  style.setProperty("--top", `${100 * arrays.top[pixel]}%`);
  byId("row").value = arrays.row[pixel];
  byId("column").value = arrays.column[pixel];
  const pair = (one, other, digits) => arrays[one] && [one, other].map((name) => `${name} ${arrays[name][pixel].toFixed(digits)}`).join(", ");
  byId("coordinates").innerText = [pair("x", "y", 1), pair("latitude", "longitude", 6)].filter(Boolean).join("\n");
  describe(pixel, ...["verdict", "spectrum", "fractions", "evidence"].map(byId));
  byId("weights").replaceChildren(...fractionRows("spectrum", pixel, (i) => [data.spectra[i]]));
  byId("entries").hidden = !isSolved(pixel);
  shown = pixel;
}

/** Return the pixel of least `distance`, or -1 if none has a finite one. */
function nearest(distance) {
  let best = -1, least = Infinity;
  for (let pixel = 0; pixel < data.count; pixel++) {
    const found = distance(pixel);
    if (found < least) [best, least] = [pixel, found];
  }
  return best;
}

let shown = -1;

document.addEventListener("click", (event) => {
  const box = event.target.closest(".map")?.getBoundingClientRect();
  if (!box) return;
  show(nearest((pixel) => Math.hypot(
    box.left + arrays.left[pixel] * box.width - event.clientX,
    box.top + arrays.top[pixel] * box.height - event.clientY,
  )));
});

for (const name of ["row", "column"]) {
  byId(name).addEventListener("change", () => {
    // In a sample, a step of one must reach the next pixel held, not fall back to the same one.
    const from = arrays[name][shown], direction = Math.sign(byId(name).value - from);
    const row = +byId("row").value, column = +byId("column").value;
    const next = nearest((pixel) => Math.sign(arrays[name][pixel] - from) === direction
      ? Math.hypot(arrays.row[pixel] - row, arrays.column[pixel] - column)
      : Infinity);
    show(next < 0 ? shown : next);
  });
}

if (byId("residual")) {
  const lines = [["Root mean square", BLUE, arrays.rms], ["Mean", ORANGE, arrays.mean]];
  chart(byId("residual"), arrays.noise ? [["Noise", GREY, arrays.noise], ...lines] : lines);
}
show(nearest((pixel) => Math.hypot(arrays.left[pixel] - 0.5, arrays.top[pixel] - 0.5) + !isSolved(pixel)));
