// The Vega-Lite charts that only the page has. Those that the report has too are in charts.js.

const number = (field, options) => ({ field, type: "quantitative", title: null, ...options });
const colours = (names, range) => ({
  field: "of",
  type: "nominal",
  scale: { domain: names, range },
  legend: { columns: innerWidth < 600 ? 1 : 0 },
});
const date = {
  field: "date",
  type: "ordinal",
  title: null,
  axis: { labelAngle: 0, labelOverlap: true, labelSeparation: 12 },
};
const tips = (format) => [{ field: "date" }, { field: "of" }, number("value", { format, title: "value" })];

export function projectedStock(future, projection, means) {
  const named = {
    "Stock at the period's end": projection.map((one) => one.expected_stock),
    Forecast: means,
    "Sales lost before the next order": projection.filter((one) => one.covered).map((one) => one.expected_lost),
  };
  const shown = Object.entries(named).filter(([, values]) => values);
  return {
    height: 200,
    data: {
      values: shown.flatMap(([of, values]) => values.map((value, n) => ({ of, value, date: future[n] }))),
    },
    mark: { type: "line", point: true },
    encoding: {
      x: date,
      y: number("value", { axis: { tickCount: 5 } }),
      color: colours(
        shown.map(([name]) => name),
        means ? [Charts.GREEN, Charts.BLUE, Charts.ORANGE] : [Charts.GREEN, Charts.ORANGE],
      ),
      tooltip: tips(",.1~f"),
    },
  };
}

export function discountCurve(curve, field, measure, asked) {
  const x = number("depth", { title: "discount", axis: { format: "%", tickCount: 8, grid: false } });
  const y = (name) => number(name, { title: `change in ${measure}`, axis: { tickCount: 5 } });
  const tooltip = [
    number("depth", { format: ".1~%", title: "discount" }),
    number(field, { format: "+,.2f", title: measure }),
  ];
  return {
    height: 220,
    data: { values: curve },
    layer: [
      {
        mark: { type: "area", color: Charts.BLUE, opacity: 0.18 },
        encoding: { x, y: y(`${field}_low`), y2: { field: `${field}_high` } },
      },
      { data: { values: [{ zero: 0 }] }, mark: { type: "rule", color: Charts.GREY }, encoding: { y: y("zero") } },
      {
        mark: { type: "line", color: Charts.BLUE, point: { color: Charts.BLUE } },
        encoding: { x, y: y(field), tooltip },
      },
      ...(asked
        ? [
            {
              data: { values: [asked] },
              mark: { type: "circle", size: 160, color: Charts.ORANGE, opacity: 1 },
              encoding: { x, y: y(field), tooltip },
            },
          ]
        : []),
    ],
  };
}

export function accuracyOverTime(rows) {
  const sides = { "This method": "error", "Repeating the last season": "naive_error" };
  return {
    height: 200,
    data: {
      values: Object.entries(sides).flatMap(([of, name]) =>
        rows.map((one) => ({ of, value: one[name], date: one.cutoff })),
      ),
    },
    mark: { type: "line", point: true },
    encoding: {
      x: date,
      y: number("value", { title: "off by", axis: { format: "%", tickCount: 5 } }),
      color: colours(Object.keys(sides), [Charts.BLUE, Charts.GREY]),
      tooltip: tips(".0%"),
    },
  };
}
