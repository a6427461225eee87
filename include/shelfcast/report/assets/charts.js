// Vega-Lite charts, shared by the report and the review page. Users' text enters as data, never as a spec.

window.Charts = (() => {
  const BLUE = "#2f7df0",
    ORANGE = "#e08a1e",
    GREEN = "#2aa876",
    PURPLE = "#a86be0",
    GREY = "#8a94a6",
    RED = "#e0607e";
  const PALETTE = [BLUE, ORANGE, GREEN, PURPLE, RED, "#3cb4c8", "#a9a13a", GREY, "#b9764f", "#6674d9"];
  const TEXT = {
    labelColor: "currentColor",
    titleColor: "currentColor",
    titleFontWeight: 400,
    labelFontSize: 11,
    titleOpacity: 0.7,
    labelOpacity: 0.8,
  };
  const config = {
    background: "transparent",
    font: getComputedStyle(document.body).fontFamily,
    view: { stroke: null },
    axis: { ...TEXT, gridColor: GREY, gridOpacity: 0.18, domain: false, ticks: false, labelPadding: 6 },
    legend: { ...TEXT, orient: "bottom", title: null, labelLimit: 260 },
    range: { category: PALETTE },
  };

  // The report runs inside Airflow's page as well as alone, and follows its theme there.
  function followTheme() {
    let root;
    try {
      root = window.frameElement && parent.document.documentElement;
    } catch {
      /* another site's frame */
    }
    if (!root) return;
    const follow = () => {
      document.documentElement.style.colorScheme = root.classList.contains("dark") ? "dark" : "light";
    };
    new MutationObserver(follow).observe(root, { attributeFilter: ["class"] });
    follow();
  }

  async function draw(element, spec) {
    const sized = { width: "container", autosize: { type: "fit-x", contains: "padding" }, ...spec, config };
    // `ast` interprets expressions, so that the pages' security policy need not allow eval.
    const drawn = await vegaEmbed(element, sized, { actions: false, renderer: "svg", ast: true, defaultStyle: false });
    element.drawn?.finalize();
    element.drawn = drawn;
  }

  const instant = (date) => Date.parse(date.length > 10 ? `${date}Z` : date);
  const number = (field, options = {}) => ({ field, type: "quantitative", title: null, ...options });
  const label = (field, options = {}) => ({ field, type: "nominal", title: null, sort: null, ...options });
  const tip = (field, format = ",.4~r") => ({ field, type: "quantitative", format });
  const GUTTER = { minExtent: 64, maxExtent: 64 }; // so that charts above each other line up

  const time = (axis) => ({
    field: "time",
    type: "temporal",
    title: null,
    scale: { type: "utc", nice: false, padding: 6 },
    axis,
  });
  const DATES = { hours: "%H:%M", date: "%-d %b", week: "%-d %b", month: "%b", quarter: "%b", year: "%Y" };

  // Pairs of quantiles, from the outermost inward.
  function bands(card) {
    const names = Object.keys(card.quantiles).sort((a, b) => percent(a) - percent(b));
    return names.slice(0, names.length >> 1).map((low, n) => [low, names.at(-1 - n)]);
  }
  const percent = (name) => Number(name.slice(1).replace("_", "."));

  // Sales include later launches, so a forecast is set against them with what it expected of those.
  const whole = ({ mean, unlisted_mean }) => mean.map((value, n) => value + (unlisted_mean?.[n] ?? 0));

  function forecast(card, { height = 260, periods = Infinity, comparisons = true, gutter = 64, marked = null } = {}) {
    const dates = [...card.dates.slice(-periods), ...card.future];
    const rows = new Map(dates.map((date) => [date, { date, time: instant(date) }]));
    const fill = (field, on, values) =>
      values?.forEach((value, n) => {
        if (value !== null && rows.has(on[n])) rows.get(on[n])[field] = value;
      });
    fill("sales", card.dates, card.sales);
    fill("sales", Object.keys(card.since ?? {}), Object.values(card.since ?? {}));
    fill("forecast", card.future, card.mean);
    fill("with launches", card.future, card.unlisted_mean && whole(card));
    fill("model", card.future, card.model_mean);
    if (comparisons) fill("backtest", card.dates.slice(card.dates.length - card.backtest.length), card.backtest);
    for (const [name, values] of Object.entries(card.quantiles)) fill(name, card.future, values);
    const earlier = (comparisons ? (card.earlier ?? []) : []).flatMap((one) =>
      one.future
        .map((date, n) => ({ date, time: instant(date), made: one.cutoff, mean: whole(one)[n] }))
        .filter((row) => rows.has(row.date)),
    );

    const values = [...rows.values()],
      present = (field) => values.filter((row) => field in row);
    const y = (field) =>
      number(field, {
        axis: {
          format: "~s",
          labelExpr: "datum.value < 1000 ? format(datum.value, '~r') : datum.label",
          tickCount: height > 150 ? 5 : 3,
          minExtent: gutter,
          maxExtent: gutter,
        },
      });
    const line = (field, mark) =>
      present(field).length
        ? [
            {
              data: { values: present(field) },
              mark: {
                type: "line",
                strokeWidth: 1.5,
                strokeJoin: "round",
                point: present(field).length === 1 && { color: mark.color },
                ...mark,
              },
              encoding: { y: y(field) },
            },
          ]
        : [];
    const outer = bands(card)[0] ?? [];
    return {
      height,
      encoding: { x: time({ grid: false, tickCount: 6, labelFlush: true, format: DATES }) },
      layer: [
        ...(marked ? highlight(marked) : []),
        ...bands(card).map(([low, high]) => ({
          data: { values: present(low) },
          mark:
            card.future.length > 1
              ? { type: "area", color: BLUE, opacity: 0.2 }
              : { type: "rule", color: BLUE, opacity: 0.25, strokeWidth: 8 },
          encoding: { y: y(low), y2: { field: high } },
        })),
        { data: { values: [{ time: instant(card.dates.at(-1)) }] }, mark: { type: "rule", color: GREY, opacity: 0.6 } },
        ...line("sales", { color: "currentColor", strokeWidth: 1.2, opacity: 0.8 }),
        ...line("backtest", { color: ORANGE, strokeDash: [4, 3] }),
        ...(earlier.length
          ? [
              {
                data: { values: earlier },
                mark: { type: "line", color: PURPLE, strokeWidth: 1.3, opacity: 0.85, point: card.future.length === 1 },
                encoding: { y: y("mean"), detail: label("made") },
              },
            ]
          : []),
        ...line("with launches", { color: GREEN, strokeDash: [6, 3] }),
        ...line("model", { color: BLUE, strokeDash: [1, 3] }),
        ...line("forecast", { color: BLUE, strokeWidth: 2.2 }),
        {
          data: { values: values.map((row) => ({ time: row.time, tip: tooltip(row, outer, earlier) })) },
          params: [
            { name: "near", select: { type: "point", on: "pointerover", clear: "pointerout", fields: ["time"] } },
          ],
          mark: { type: "rule", clip: true, color: GREY, strokeWidth: Math.max(2, 700 / values.length) },
          encoding: {
            opacity: { condition: { param: "near", empty: false, value: 0.25 }, value: 0.001 },
            tooltip: { field: "tip" },
          },
        },
      ],
    };
  }

  // The periods that an exception is about, from the first to the last.
  function highlight([first, last]) {
    const data = { values: [{ time: instant(first), until: instant(last) }] },
      look = { color: RED, description: "The periods in question", aria: true };
    return [
      first === last
        ? { data, mark: { type: "rule", strokeWidth: 12, opacity: 0.25, ...look } }
        : { data, mark: { type: "rect", opacity: 0.12, ...look }, encoding: { x2: { field: "until" } } },
    ];
  }

  function tooltip(row, band, earlier) {
    const shown = (value) => value.toLocaleString("en", { maximumFractionDigits: value < 100 ? 2 : 0 });
    const figures = ["sales", "backtest", "forecast", "with launches", "model", ...band]
      .filter((field) => field in row)
      .map((field) => [field, shown(row[field])]);
    const before = earlier.filter((one) => one.date === row.date).map((one) => [`as of ${one.made}`, shown(one.mean)]);
    return Object.fromEntries([["title", row.date], ...figures, ...before]);
  }

  // A strip for each driver: how far a price is below its usual, or a promotion is on.
  function drivers(card, periods = Infinity) {
    const all = [...card.dates, ...card.future],
      first = Math.max(card.dates.length - periods, 0);
    const values = card.drivers.flatMap(({ name, kind, labels, values }) => {
      const known = values.slice(first).filter((value) => value !== null);
      const low = Math.min(...known, 0),
        high = Math.max(...known);
      return values.flatMap((value, n) => {
        const strength =
          kind === "price"
            ? Math.min((1 - value) / 0.25, 1)
            : kind === "label"
              ? Math.sign(value)
              : (value - low) / (high - low);
        if (n < first || value === null || !(strength > 0.04)) return [];
        const shown =
          kind === "price"
            ? `${Math.round(100 * (1 - value))}% below usual`
            : kind === "label"
              ? labels[value - 1]
              : value.toPrecision(3);
        return [
          {
            driver: kind === "price" ? "price cut" : name,
            date: all[n],
            time: instant(all[n]),
            strength,
            value: shown,
          },
        ];
      });
    });
    if (!values.length) return null;
    return {
      height: 16 * new Set(values.map((one) => one.driver)).size,
      // Two unseen ticks stretch the axis to that of the forecast.
      data: {
        values: [
          ...values,
          ...[all[first], all.at(-1)].map((date) => ({ driver: values[0].driver, time: instant(date), strength: -1 })),
        ],
      },
      mark: {
        type: "tick",
        clip: true,
        color: GREEN,
        size: 11,
        thickness: Math.min(Math.max(600 / (all.length - first), 2), 9),
      },
      encoding: {
        x: time(null),
        y: label("driver", { axis: { ...GUTTER, labelLimit: 60 } }),
        opacity: number("strength", { scale: { domain: [-0.2, 1], range: [0, 1], clamp: true }, legend: null }),
        tooltip: [{ field: "date" }, { field: "driver" }, { field: "value" }],
      },
    };
  }

  const bars = (figures, format, title = null) => ({
    height: 20 * Object.keys(figures).length,
    data: { values: Object.entries(figures).map(([name, value]) => ({ name, value })) },
    encoding: {
      y: label("name", { axis: { labelLimit: 200 } }),
      x: number("value", { title, axis: { format, tickCount: 5 } }),
      tooltip: [{ field: "name" }, tip("value", format)],
    },
    mark: { type: "bar", color: BLUE, cornerRadiusEnd: 2, height: 13 },
  });

  const bySteps = (rows, unit) => ({
    height: 190,
    data: {
      values: rows.flatMap((row) => [
        { step: row.name, of: "forecast", WRMSSE: row.wrmsse },
        { step: row.name, of: "seasonal naive", WRMSSE: row.naive },
      ]),
    },
    mark: { type: "line", point: true },
    encoding: {
      x: number("step", {
        title: `${unit}s ahead`,
        scale: { zero: false, nice: false, padding: 8 },
        axis: {
          tickMinStep: 1,
          format: "d",
          grid: false,
          values: rows.length < 15 ? rows.map((row) => row.name) : undefined,
        },
      }),
      y: number("WRMSSE", { axis: { tickCount: 5 } }),
      color: label("of", { scale: { range: [BLUE, GREY] } }),
      tooltip: [{ field: "of" }, tip("step", "d"), tip("WRMSSE", ".3f")],
    },
  });

  function calibration(rows) {
    const share = (field, title) =>
      number(field, { title, scale: { domain: [0, 1] }, axis: { format: "%", tickCount: 5 } });
    const values = rows.map((row) => ({ ...row, middle: (row.below + row.at_or_below) / 2 }));
    const x = share("quantile", "quantile"),
      color = label("part", { legend: { symbolOpacity: 1 } }),
      title = "share of sales below it";
    const tooltip = [
      { field: "part" },
      tip("quantile", ".1~%"),
      tip("below", ".1%"),
      { ...tip("at_or_below", ".1%"), title: "at or below" },
    ];
    return {
      height: 190,
      layer: [
        {
          data: { values: [{ quantile: 0 }, { quantile: 1 }] },
          mark: { type: "line", color: GREY, strokeDash: [4, 3], strokeWidth: 1 },
          encoding: { x, y: share("quantile", title) },
        },
        {
          data: { values },
          mark: { type: "rule", strokeWidth: 5, opacity: 0.35 },
          encoding: { x, y: share("below", title), y2: { field: "at_or_below" }, color, tooltip },
        },
        {
          data: { values },
          mark: { type: "circle", size: 50, opacity: 1 },
          encoding: { x, y: share("middle", title), color, tooltip },
        },
      ],
    };
  }

  function classMap({ points, thresholds: [adi, cv2] }) {
    const values = points.class.map((kind, n) => ({ class: kind, ADI: points.adi[n], "CV²": points.cv2[n] }));
    const x = number("ADI", {
      title: "ADI: periods per sale",
      scale: { type: "log", nice: false, padding: 8 },
      axis: { grid: false, values: [1, 2, 5, 10, 20, 50, 100, 200, 500] },
    });
    const y = number("CV²", {
      title: "CV²: how sale sizes vary",
      scale: { type: "sqrt" },
      axis: { grid: false, tickCount: 5 },
    });
    const rule = { type: "rule", color: GREY, strokeDash: [4, 3] };
    const color = label("class", {
      scale: { domain: ["smooth", "erratic", "intermittent", "lumpy"] },
      legend: { symbolOpacity: 1 },
    });
    return {
      height: 230,
      layer: [
        {
          data: { values },
          mark: { type: "circle", size: values.length > 300 ? 16 : 40, opacity: 0.55 },
          encoding: { x, y, color },
        },
        { data: { values: [{ ADI: adi }] }, mark: rule, encoding: { x } },
        { data: { values: [{ "CV²": cv2 }] }, mark: rule, encoding: { y } },
      ],
    };
  }

  const centroids = ({ centroids, clusters, silhouettes }) => ({
    height: 230,
    data: {
      values: centroids.flatMap((curve, n) =>
        curve.map((sales, point) => ({
          point: point + 1,
          sales,
          cluster: `${n}: ${clusters[n]} ${clusters[n] > 1 ? "stores" : "store"}, silhouette ${silhouettes[n].toFixed(2)}`,
        })),
      ),
    },
    mark: { type: "line", strokeWidth: 1.6 },
    encoding: {
      x: number("point", {
        title: "time, up to the cutoff",
        scale: { nice: false, zero: false },
        axis: { grid: false, labels: false },
      }),
      y: number("sales", { axis: { tickCount: 5 } }),
      color: label("cluster", { legend: { columns: 2 } }),
    },
  });

  const weights = (bySegment) => ({
    height: 24 * Object.keys(bySegment).length,
    data: {
      values: Object.entries(bySegment).flatMap(([segment, models]) =>
        Object.entries(models).map(([model, weight]) => ({ segment: segment.replace("_", " "), model, weight })),
      ),
    },
    mark: { type: "bar", height: 16 },
    encoding: {
      y: label("segment"),
      x: number("weight", { stack: "normalize", axis: { format: "%", tickCount: 4 } }),
      color: label("model", { sort: "ascending", legend: { columns: 4 } }),
      tooltip: [{ field: "segment" }, { field: "model" }, tip("weight", ".0%")],
    },
  });

  // Two forecasts differ if their bars, each one critical distance long, do not overlap.
  function nemenyi({ ranks, friedman }) {
    const half = friedman.critical_distance / 2;
    const values = ranks.map((one) => ({
      name: `${one.model} · ${one.method}`,
      rank: one.mean_rank,
      low: one.mean_rank - half,
      high: one.mean_rank + half,
      verdict: one.tied_with_best ? "tied with the best" : "worse",
    }));
    const x = (field) => number(field, { title: "mean rank; lower is better", scale: { zero: false } });
    const color = label("verdict", { scale: { domain: ["tied with the best", "worse"], range: [BLUE, GREY] } }),
      y = label("name", { axis: { labelLimit: 280 } });
    return {
      height: 22 * values.length,
      data: { values },
      layer: [
        {
          data: { values: values.slice(0, 1) },
          mark: { type: "rect", color: BLUE, opacity: 0.1 },
          encoding: { x: x("low"), x2: { field: "high" } },
        },
        { mark: { type: "rule", strokeWidth: 2 }, encoding: { y, x: x("low"), x2: { field: "high" }, color } },
        {
          mark: { type: "circle", size: 60, opacity: 1 },
          encoding: { y, x: x("rank"), color, tooltip: [{ field: "name" }, tip("rank", ".2f")] },
        },
      ],
    };
  }

  function replay(rows) {
    const names = { service_level: "other service levels", settings: "these settings", cover: "cover rule" };
    const values = rows.map((one) => ({
      policy: names[one.policy],
      target: one.target,
      service: one.service_level,
      cost: one.cost,
    }));
    const x = number("service", {
      title: "cycles without a stock-out",
      scale: { zero: false, nice: false, padding: 24 },
      axis: { format: "%", tickCount: 8 },
    });
    const y = number("cost", { title: "cost", axis: { tickCount: 5 } });
    const color = label("policy", { scale: { domain: Object.values(names), range: [GREY, BLUE, ORANGE] } });
    const levels = { values: values.filter((one) => one.target !== null) };
    return {
      height: 280,
      layer: [
        { data: levels, mark: { type: "line", color: GREY, strokeWidth: 1.6 }, encoding: { x, y } },
        { data: levels, mark: { type: "text", dy: -12, color: GREY }, encoding: { x, y, text: tip("target", ".3~%") } },
        {
          data: { values },
          mark: { type: "circle", size: 90, opacity: 1 },
          encoding: { x, y, color, tooltip: [{ field: "policy" }, tip("service", ".1%"), tip("cost", ",.2f")] },
        },
      ],
    };
  }

  followTheme();
  return {
    BLUE,
    ORANGE,
    GREEN,
    GREY,
    draw,
    bands,
    percent,
    whole,
    forecast,
    drivers,
    bars,
    bySteps,
    calibration,
    classMap,
    centroids,
    weights,
    nemenyi,
    replay,
  };
})();
