// Each element with data-chart names one of these.

const facts = JSON.parse(document.getElementById("facts").textContent);
const specs = {
  total: () => Charts.forecast(facts.groups[0].card, { periods: Math.max(8 * facts.horizon, 104), gutter: 40 }),
  group: (n) =>
    Charts.forecast(facts.groups[n].card, {
      height: 120,
      periods: Math.max(4 * facts.horizon, 26),
      comparisons: false,
      gutter: 36,
    }),
  steps: (unit) => Charts.bySteps(facts.accuracy.step, unit),
  calibration: () => Charts.calibration(facts.calibration),
  classes: () => Charts.classMap(facts.classes),
  centroids: () => Charts.centroids(facts.clusters),
  weights: () => Charts.weights(facts.weights),
  drivers: (model) => Charts.bars(facts.drivers[model], ".0%"),
  seconds: () => Charts.bars(facts.seconds, ",.1~f", "seconds"),
  nemenyi: () => Charts.nemenyi(facts.comparison),
  replay: () => Charts.replay(facts.replay.rows),
};

(async () => {
  for (const element of document.querySelectorAll("[data-chart]")) {
    await Charts.draw(element, specs[element.dataset.chart](element.dataset.of));
  }
  document.body.dataset.drawn = "";
})();
