// Build the page's elements. Children that are strings become text nodes, never markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const muted = (text) => element("span", { className: "muted" }, text);
export const button = (text, onclick) => element("button", { type: "button", onclick }, text);
export const bullets = (texts) => element("ul", {}, ...texts.map((text) => element("li", {}, text)));
export const folded = (title, ...children) => element("details", {}, element("summary", {}, title), ...children);

// A cell is a text, an element, or a list of those.
export const row = (cells) => element("tr", {}, ...cells.map((cell) => element("td", {}, ...[cell].flat())));

// The first column and those named in `texts` are set flush left. A table without rows is hidden.
export function fill(table, titles, rows, texts = []) {
  const className = (title) => (texts.includes(title) ? "text" : "");
  const head = element(
    "tr",
    {},
    ...titles.map((title) => element("th", { scope: "col", className: className(title) }, title)),
  );
  const lines = rows.map(row);
  for (const cell of lines.flatMap((line) => [...line.cells])) cell.className = className(titles[cell.cellIndex]);
  table.replaceChildren(element("thead", {}, head), element("tbody", {}, ...lines));
  table.hidden = !rows.length;
  requestAnimationFrame(fitTables);
  return table;
}

// Something that a person saved: what it says, who saved it, and what can be done with it.
export const entry = (text, about, ...actions) =>
  element("li", {}, element("div", {}, element("div", {}, text), muted(about)), ...actions);

export function options(select, values, chosen) {
  select.replaceChildren(...values.map((value) => new Option(value, value, false, value === chosen)));
  select.parentElement.hidden = !values.length;
}

// Shows in `place` what the work says, or its error. The work may have removed the button that began it.
export async function reporting(place, work) {
  try {
    place.replaceChildren(...[(await work()) ?? ""].flat());
    place.className = "";
  } catch (error) {
    Object.assign(place, { textContent: error.message, className: "bad" });
  }
  if (place.textContent) place.scrollIntoView({ block: "nearest" });
  if (!document.activeElement.checkVisibility() || document.activeElement.matches("body, :disabled")) place.focus();
}

// Airflow's frame allows no `confirm`.
export function confirmed(title, text, yes) {
  const dialog = $("confirmation");
  [$("confirmation-title").textContent, $("confirmation-text").textContent, $("confirm").textContent] = [
    title,
    text,
    yes,
  ];
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true }),
  );
}

export function onSubmit(form, work) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    work(event);
  });
}

export function onTyped(input, work) {
  let timer;
  input.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(() => work(input.value.trim()), 250);
  });
}

// Airflow 3.3.1 allows its frame no downloads, so Airflow's own page starts them.
if (window.frameElement?.sandbox.contains("allow-downloads") === false) {
  document.addEventListener("click", (event) => {
    if (!event.target.matches("a[download]")) return;
    event.preventDefault();
    Object.assign(parent.document.createElement("a"), { href: event.target.href, download: "" }).click();
  });
}
