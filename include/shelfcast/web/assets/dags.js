// Have Airflow run one of the dataset's DAGs, and follow it.
import { shown } from "./address.js";
import { get, post } from "./server.js";

const runsOf = (dag) => `../api/v2/dags/${encodeURIComponent(dag)}/dagRuns`;
const addressOf = (run) => `${runsOf(run.dag_id)}/${encodeURIComponent(run.dag_run_id)}`;

export const trigger = (verb, conf) => post(runsOf(`${verb}_${shown.view.dataset}`), { logical_date: null, conf });

// A run that is under way, if there is one and the user may see it.
export async function underWay(verb) {
  const { dag_runs } = await get(`${runsOf(`${verb}_${shown.view.dataset}`)}?state=queued&state=running`).catch(
    () => ({}),
  );
  return dag_runs?.at(-1);
}

// Tells `say` how it stands until it has succeeded.
export async function followed(started, doing, say) {
  let run = started;
  while (!["success", "failed"].includes(run.state)) {
    say(run.state === "queued" ? `Waiting for Airflow to start ${run.dag_id}, which must not be paused.` : doing);
    await new Promise((resolve) => setTimeout(resolve, 1500));
    run = await get(addressOf(run));
  }
  if (run.state === "failed") throw new Error(`The log of ${run.dag_id} says why.`);
  return run;
}

export const answerOf = async (run, task) =>
  (await get(`${addressOf(run)}/taskInstances/${task}/xcomEntries/answer`)).value;
