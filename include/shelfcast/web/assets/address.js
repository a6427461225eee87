// The address holds what is shown, so that a reload, a bookmark or the back button restores it.
import { element } from "./dom.js";

// `view` has the address's parameters, and `run` the summary of the run that they name.
export const shown = { view: {}, run: null };
export const query = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => value));
let render;

// In Airflow's frame, the browser's address is that of Airflow's page around it.
const framed = () => window.frameElement && parent.location.pathname.includes("/plugin/");
const outside = (search) =>
  framed() ? `${parent.location.pathname.match(/.*\/plugin\/[^/]+/)[0]}${location.pathname}${search}` : search;

export function start(show) {
  render = () => {
    if (framed()) parent.history.replaceState(parent.history.state, "", outside(location.search));
    shown.view = Object.fromEntries(new URLSearchParams(location.search));
    return show();
  };
  // Airflow 3.3.1 opens this page in its frame without the query of the link that led here.
  if (!location.search && framed()) history.replaceState(null, "", parent.location.search);
  addEventListener("popstate", render);
  return render();
}

export const refresh = () => render();

export function go(target) {
  history.pushState(null, "", `?${query(target)}`);
  return render();
}

// The parameters of another view of the same run.
export function place(view, { node, ...more } = {}) {
  const { dataset, cutoff, run } = shown.view;
  return { dataset, cutoff, run, view, node: node && JSON.stringify(node), ...more };
}

export function link(target, text) {
  const onclick = (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    go(target);
  };
  return element("a", { href: outside(`?${query(target)}`), onclick }, text);
}
