// The discounts that were tried, side by side, and the whole curve of one.
import { link, place, shown } from "./address.js";
import { $, element, fill, muted } from "./dom.js";
import { discountCurve } from "./plots.js";
import { count, dates, gain, percent, signed } from "./words.js";

const MEASURES = { earnings: "earnings", margin: "margin", revenue: "revenue", mean: "units" };

// The curve's row for the discount that was asked about, or else its best.
const pointOf = ({ question, curve }) =>
  curve.find((row) => (question.depth ? Math.abs(row.depth - question.depth) < 1e-9 : row.best));

function titleOf({ question }) {
  const items =
    Object.values(question.items)
      .map((values) => values.join(", "))
      .join(" · ") || "Everything";
  const depth = question.depth ? `${signed(100 * question.depth).slice(1)}% off` : "the best discount";
  return `${items}: ${depth}${question.flags.length ? ` with ${question.flags.join(" and ")}` : ""}`;
}

// A colour, and whether it pays. Only margin and earnings can tell, since revenue leaves out the cost.
function verdictOf(one) {
  const point = pointOf(one);
  if (!point) return ["muted", `No evidence beyond ${percent(one.curve.at(-1).depth)} off`];
  if (!["margin", "earnings"].includes(one.by)) return ["muted", "Unknown without costs"];
  if (!point.depth) return ["bad", "No discount pays"];
  const [net, low, high] = ["", "_low", "_high"].map((end) => point[`${one.by}_uplift${end}`]);
  if (net > 0) return low > 0 ? ["good", "It pays"] : ["warn", "It probably pays"];
  return high < 0 ? ["bad", "It does not pay"] : ["warn", "It probably does not pay"];
}

export async function showTries(tries) {
  const chosen = tries.find((one) => one.id === shown.view.tried) ?? tries[0];
  const rows = tries.map((one) => {
    const [point, [className, verdict]] = [pointOf(one) ?? {}, verdictOf(one)];
    const name = Object.assign(link(place("prices", { tried: one.id }), titleOf(one)), {
      ariaCurrent: one === chosen ? "true" : null,
    });
    const earlier = one.base === shown.run.run_id ? "" : ", on another run of this cutoff";
    const range = Number.isFinite(point.margin_uplift)
      ? [muted(`${gain(point.margin_uplift_low)} to ${gain(point.margin_uplift_high)}`)]
      : [];
    return [
      [
        name,
        muted(`${dates(one.question.start, one.question.end)}, ${count(one.series, "series", "series")}${earlier}`),
      ],
      element("span", { className }, verdict),
      signed(point.uplift),
      gain(point.revenue_uplift),
      [gain(point.margin_uplift), ...range],
      percent(one.curve.find((row) => row.best).depth),
    ];
  });
  fill($("tries"), ["Try", "Verdict", "Units", "Revenue", "Margin", "Best discount"], rows, ["Verdict"]);
  $("tries-help").textContent = tries.length
    ? "Each figure is the change from no discount, for the items' whole category, so it counts what rivals and later weeks lose. Under the margin stands its 90% range."
    : "None yet.";
  $("tried").hidden = !chosen;
  if (!chosen) return;
  const best = chosen.curve.find((row) => row.best);
  $("tried-title").textContent = titleOf(chosen);
  $("tried-verdict").textContent = [
    `${verdictOf(chosen)[1]}.`,
    `The ${MEASURES[chosen.by]} would be highest ${best.depth ? `at ${percent(best.depth)} off` : "without a discount"}.`,
    ...chosen.warnings,
  ].join(" ");
  await Charts.draw(
    $("curve"),
    discountCurve(
      chosen.curve,
      chosen.by === "mean" ? "uplift" : `${chosen.by}_uplift`,
      MEASURES[chosen.by],
      pointOf(chosen),
    ),
  );
}
