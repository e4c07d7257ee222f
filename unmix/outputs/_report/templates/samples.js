// A card for each point spectrum, drawn when it comes into view.

const drawing = new IntersectionObserver((changes) => {
  for (const { target, isIntersecting } of changes) if (isIntersecting) draw(target);
}, { rootMargin: "2000px" });

function draw(card) {
  drawing.unobserve(card);
  const part = (name) => card.querySelector(`.${name}`);
  describe(+card.dataset.pixel, part("verdict"), part("spectrum"), part("fractions"), part("evidence"));
}

const cards = [...document.querySelectorAll(".sample")];
for (const card of cards) drawing.observe(card);
addEventListener("beforeprint", () => cards.forEach(draw));
