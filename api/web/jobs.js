import { explain, get, request } from "./api.js";
import { h, render } from "./dom.js";
import { on } from "./events.js";
import { size, time } from "./format.js";
import { live } from "./live.js";
import { may, session } from "./session.js";
import { actions, button, card, diskLink, empty, heading, muted, stateBadge, table, toast }
  from "./widgets.js";

/** @import {Job} from "./types.js" */

const HOST_ENDED_JOBS = 15;
const DISK_ENDED_JOBS = 3;
/** Cancelling takes the role that the job's own route takes. */
const OPERATOR_ACTION =
  /^(disk\.(trim|trim_free_space|write_zeroes)|band\.(create|lock|unlock|rekey|import_key))$/;

/** @param {Job} job */
const isActive = (job) => job.state === "queued" || job.state === "running";

/** @param {Job} job */
function cancelControl(job) {
  if (!isActive(job) || !may(OPERATOR_ACTION.test(job.action) ? "operator" : "admin")) return null;
  const cancel = () =>
    request("DELETE", `/jobs/${job.id}`).catch((error) => toast(explain(error), "bad"));
  return job.cancel_requested ? muted("cancelling")
    : actions(button("Cancel job", cancel, { "data-key": `cancel ${job.id}` }));
}

/** @param {Job} job */
function progress({ done_bytes: value, total_bytes: max }) {
  return max ? [h("progress", { value, max, "aria-label": "Progress" }),
    muted(`${size(value)} of ${size(max)}`)] : [];
}

/**
 * A job fails after its dialog has closed, so its owner is told here.
 * @param {Job} job
 * @param {AbortSignal} signal
 */
export async function reportFailure({ id, state, caller, action }, signal) {
  if (state !== "failed" || caller !== session.caller?.name) return;
  const reason = await get(`/jobs/${id}`, signal).then((job) => job.error?.detail, explain);
  toast(`${action} failed: ${reason ?? "see the audit log"}`, "bad");
}

/** @param {Job} job */
const row = (job) => [
  time(job.created_at), stateBadge(job.state), h("code", {}, job.action), diskLink(job.disk),
  job.caller, h("span", { "class": "progress", "data-job": job.id }, ...progress(job)),
  cancelControl(job),
];

/**
 * @param {AbortSignal} signal
 * @param {string} [disk] only this disk's jobs, and no panel while it has none
 */
export function jobsPanel(signal, disk) {
  const list = h("div", { class: "jobs" });
  /** @type {Job[]} */
  let jobs = [];
  const { problem, refresh } = live(signal, async () => {
    let room = disk ? DISK_ENDED_JOBS : HOST_ENDED_JOBS;
    jobs = (await get("/jobs", signal)).jobs;
    jobs = jobs.filter((job) => (!disk || job.disk === disk) && (isActive(job) || room-- > 0));
    panel.hidden = Boolean(disk) && !jobs.length;
    render(list, jobs.length
      ? table(["Started", "State", "Action", "Disk", "By", "Progress", "Actions"], jobs.map(row))
      : empty("No job has run since the daemon started."));
  });
  const panel = Object.assign(card(heading("h2", "Jobs"), problem, list), { hidden: Boolean(disk) });

  // Progress alone is drawn in place, or the Cancel button would be replaced under a click.
  on("job", signal, (/** @type {Job} */ job) => {
    const known = jobs.find(({ id }) => id === job.id);
    const cell = list.querySelector(`[data-job="${CSS.escape(job.id)}"]`);
    if (cell && known?.state === job.state && known.cancel_requested === job.cancel_requested) {
      render(cell, ...progress(job));
    } else if (!disk || job.disk === disk) {
      refresh();
    }
  });
  return panel;
}
