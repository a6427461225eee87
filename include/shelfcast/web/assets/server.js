// Requests to the page's routes.
import { query, shown } from "./address.js";
import { confirmed } from "./dom.js";

// The shown run is named by its id, so that all answers are of one run even while another is published.
export function route(path, values) {
  const { dataset, cutoff } = shown.view;
  return `api/datasets/${encodeURIComponent(dataset)}${path}?${query({ cutoff, run: shown.run?.run_id, ...values })}`;
}

export const get = (address) => answer(fetch(address));
export const post = (address, body = {}) =>
  answer(
    fetch(address, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) }),
  );

async function answer(request) {
  const response = await request.catch(() => {
    throw new Error("Airflow did not answer. Check your connection, and try again.");
  });
  const body = await response.json().catch(() => ({}));
  if (response.ok) return body;
  if (response.status === 401) throw new Error("Your session has ended. Reload the page to log in.");
  const message = typeof body.detail === "string" ? body.detail : `Airflow refused this (${response.status}).`;
  throw Object.assign(new Error(message), { status: response.status });
}

// Saves overrides, and asks first if the server finds them very large. Gives null if the planner declines.
export async function saveOverrides(address, body) {
  try {
    return await post(address, body);
  } catch (error) {
    if (error.status !== 409) throw error;
    const meant = await confirmed("Is a change this large meant?", error.message, "Yes, save it");
    return meant ? post(address, { ...body, confirmed: true }) : null;
  }
}
