// A node's forecast: its figures, its chart and its periods.
import { link, place, shown } from "./address.js";
import { $, element, fill } from "./dom.js";
import { showExplanation } from "./explanation.js";
import { showList } from "./list.js";
import { showOverrides } from "./overrides.js";
import { showCorrections } from "./past-sales.js";
import { periodsOf, showException } from "./queue.js";
import { get, route } from "./server.js";
import { change, count, nameOf, percent, shortName, signed, sum, tooFar, unitOf, units, when } from "./words.js";

export async function showForecast(current) {
  const { node, exception } = shown.view;
  const [card, { exceptions }, overrides, { notes }] = await Promise.all([
    get(route("/node", { node })),
    exception ? get(route("/exceptions")) : { exceptions: [] },
    get(route("/overrides", { node, moving: true })),
    get(route("/notes")),
  ]);
  if (!current()) return;
  const opened = showException(exceptions);
  showHeading(card);
  showFigures(card);
  showPeriods(card);
  showEarlier(card);
  showExplanation(card);
  showOverrides(card, overrides);
  showCorrections(card, notes);
  $("span").onchange = () => showCharts(card, opened);
  await Promise.all([showList(card, current), showCharts(card, opened)]);
}

export function crumbs(card, view) {
  const last = (node, parent = {}) =>
    nameOf(
      node,
      Object.keys(node).filter((key) => !Object.hasOwn(parent, key)),
    );
  return card.parents.map((node, n) => link(place(view, { node }), last(node, card.parents[n - 1])));
}

function showHeading(card) {
  const { node, splits } = card;
  $("parents").replaceChildren(...crumbs(card, "forecast"));
  $("name").textContent = shortName(card);
  $("elsewhere").replaceChildren(
    link(place("grid", { node }), "In the grid"),
    ...(shown.run.has_orders && !splits.length ? [link(place("orders", { node }), "Its order")] : []),
    ...(shown.run.has_price ? [link(place("prices", { node }), "Try a price")] : []),
  );
  const models = Object.entries(card.models)
    .filter(([, weight]) => weight >= 0.005)
    .sort((a, b) => b[1] - a[1]);
  $("models").textContent = [
    card.status
      ? `Class: ${card.status === "active" ? card.class : card.status.replace("_", " ")}`
      : `Level: ${card.level}`,
    card.cv2 !== null && `ADI ${card.adi.toFixed(2)}, CV² ${card.cv2.toFixed(2)}`,
    card.cluster !== null && `Store cluster ${card.cluster}`,
    models.length
      ? `Models: ${models.map(([name, weight]) => `${name} ${percent(weight)}`).join(", ")}`
      : "It has no sales for the models to go by",
  ]
    .filter(Boolean)
    .join(" · ");
}

// The `means` against the `sales`, in the periods that have both.
function compared(means, sales) {
  const pairs = means.map((mean, n) => [mean, sales[n]]).filter((pair) => pair.every(Number.isFinite));
  const [forecast, sold] = [0, 1].map((side) => sum(pairs.map((pair) => pair[side])));
  return { periods: pairs.length, forecast, sold, error: sum(pairs.map(([mean, units]) => Math.abs(mean - units))) };
}

function showFigures(card) {
  const unit = unitOf(card);
  const periods = count(card.future.length, unit);
  const unlisted = sum(card.unlisted_mean ?? []);
  const since = compared(
    Charts.whole(card),
    card.future.map((date) => card.since[date]),
  );
  const tried = compared(card.backtest, card.sales.slice(card.sales.length - card.backtest.length));
  const typically = ({ error, periods, sold }) =>
    `${units(error / periods)} units a ${unit}${sold ? `, or ${percent(error / sold)}` : ""}`;
  const figures = [
    [`Forecast for ${periods}`, `${units(card.forecast)} units`],
    unlisted && ["From items not yet launched", `${units(unlisted)} more`],
    ...(since.periods
      ? [
          [
            `Sold in ${since.periods < card.future.length ? "the first " : "those "}${count(since.periods, unit)}`,
            `${units(since.sold)} units`,
          ],
          [
            "Its forecast of that",
            `${units(since.forecast)}${since.sold ? `, ${tooFar(since.forecast / since.sold - 1)}` : ""}`,
          ],
          ["It was off by", typically(since)],
        ]
      : [
          [`Against the sales of the last ${periods}`, change(card.sold, card.forecast + unlisted)],
          tried.periods && ["Typically off by", typically(tried)],
        ]),
  ];
  $("figures").replaceChildren(
    ...figures
      .filter(Boolean)
      .map(([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value))),
  );
}

function showPeriods(card) {
  const band = Charts.bands(card)[0] ?? [];
  const sold = card.future.map((date) => card.since[date]);
  const arrived = sold.some(Number.isFinite);
  const columns = [
    ["Forecast", card.mean],
    ...band.map((name, n) => [`${n ? "High" : "Low"} (${Charts.percent(name)}%)`, card.quantiles[name]]),
    ["Not yet launched", card.unlisted_mean],
    ["Before overrides", card.model_mean],
    ["Sold", arrived && sold],
    ["Off by", arrived && Charts.whole(card).map((mean, n) => mean - (sold[n] ?? Number.NaN)), signed],
  ].filter(([, values]) => values);
  fill(
    $("steps"),
    ["Date", ...columns.map(([title]) => title)],
    card.future.map((date, n) => [when(date), ...columns.map(([, values, write = units]) => write(values[n]))]),
  );
}

function showEarlier(card) {
  const sales = { ...Object.fromEntries(card.dates.map((date, n) => [date, card.sales[n]])), ...card.since };
  const rows = card.earlier.toReversed().flatMap((earlier) => {
    const { periods, forecast, sold } = compared(
      Charts.whole(earlier),
      earlier.future.map((date) => sales[date]),
    );
    const opening = link(
      { ...place("forecast", { node: card.node }), cutoff: earlier.cutoff, run: null },
      when(earlier.cutoff),
    );
    return periods
      ? [[opening, String(periods), units(forecast), units(sold), sold ? tooFar(forecast / sold - 1) : "–"]]
      : [];
  });
  fill($("earlier"), ["Earlier forecast", "Periods in", "Forecast", "Sold", "It was"], rows);
}

async function showCharts(card, exception) {
  const marked = exception && periodsOf(exception, card);
  const back = marked && card.dates.includes(marked[0]) ? card.dates.length - card.dates.indexOf(marked[0]) + 4 : 0;
  const periods = $("span").value === "all" ? Number.POSITIVE_INFINITY : Math.max(4 * card.future.length, 40, back);
  const band = Charts.bands(card)[0] ?? [];
  const has = {
    band: band.length,
    model: card.model_mean,
    unlisted: card.unlisted_mean,
    backtest: card.backtest.some(Number.isFinite),
    earlier: card.earlier.length,
    mark: marked,
  };
  for (const [name, present] of Object.entries(has)) $(`has-${name}`).hidden = !present;
  $("range").textContent = `${band.map((name) => `${Charts.percent(name)}%`).join(" to ")} range`;
  const strips = Charts.drivers(card, periods);
  $("drivers").hidden = !strips;
  await Charts.draw($("forecast"), Charts.forecast(card, { periods, height: 250, marked }));
  if (strips) await Charts.draw($("drivers"), strips);
}
