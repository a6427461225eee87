// Read an amount as the overrides file does: +20% is a change and x1.2 a factor.

export const AMOUNT_HELP =
  "Write a bare number without thousands separators, +20% or -20% for a change, or x1.2 for a factor.";
// 1,200 could be read in two ways, but 1,200.5 and 1,200,000 cannot.
const GROUPED = /^\d{1,3}(?:(?:,\d{3})+\.\d+|(?:,\d{3}){2,})$/;
const FORM = /^([x×*]?)([+-]?)(\d+(?:\.\d*|,\d\d?)?|\.\d+)(%?)$/i;

// Gives `set` or `scale`, or null. A bare number means what `how` says.
export function amountOf(typed, how) {
  const text = typed.replace(/\s/g, "").replace("\u2212", "-");
  const [, times, sign, digits, percent] = (GROUPED.test(text) ? text.replaceAll(",", "") : text).match(FORM) ?? [];
  const number = Number(sign + digits?.replace(",", "."));
  if (times) return sign || percent ? null : { scale: number };
  if (percent ? sign : how === "scale") return number >= -100 ? { scale: 1 + number / 100 } : null;
  return digits && !sign && !percent ? { set: number } : null;
}
