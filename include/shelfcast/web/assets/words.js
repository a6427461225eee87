// Numbers, dates and names as people read them.

const UNITS = { hourly: "hour", daily: "day", weekly: "week", monthly: "month", quarterly: "quarter" };
const known = (write) => (value) => (Number.isFinite(value) ? write(value).replace("-", "−") : "–");
const digits = (value) => (Math.abs(value) >= 100 ? 0 : Math.abs(value) >= 10 ? 1 : 2);

export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const units = known((value) =>
  value.toLocaleString("en", { maximumFractionDigits: digits(value), signDisplay: "negative" }),
);
export const signed = known((value) =>
  value.toLocaleString("en", { maximumFractionDigits: digits(value), signDisplay: "exceptZero" }),
);
export const money = known((value) =>
  value.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 }),
);
export const gain = known((value) =>
  value.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 2, signDisplay: "exceptZero" }),
);
export const percent = known((value) => value.toLocaleString("en", { style: "percent" }));
export const change = (before, after) =>
  known((value) => value.toLocaleString("en", { style: "percent", signDisplay: "exceptZero" }))(after / before - 1);
export const tooFar = (share) =>
  Math.abs(share) < 0.005 ? "right" : `${percent(Math.abs(share))} too ${share > 0 ? "high" : "low"}`;

// A number without separators, as it is typed.
export const typed = (value) => String(Number(value.toFixed(digits(value))));

export const count = (number, noun, plural = `${noun}s`) =>
  `${number.toLocaleString("en")} ${number === 1 ? noun : plural}`;
export const unitOf = (run) => UNITS[run.frequency];
export const when = (date) => date?.replace("T", " ") ?? "–";
export const dates = (start, end) => (start === end ? when(start) : `${when(start)} to ${when(end)}`);
export const signature = (entry) => `${entry.author}, ${entry.saved.slice(0, 10)}`;

// A level is named by its finest keys, and so is a node.
export const nameOf = (node, keys = Object.keys(node)) =>
  keys
    .map((key) => node[key])
    .filter(Boolean)
    .join(" · ") || "Total";
export const shortName = ({ level, node }) => (level === "total" ? "Total" : nameOf(node, level.split("/")));
