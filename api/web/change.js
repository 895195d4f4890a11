// The dialog that every change goes through. It applies only the request whose dry run is on show.
import { ApiError, explain, request } from "./api.js";
import { h, render } from "./dom.js";
import { emit } from "./events.js";
import { readFields, textField } from "./fields.js";
import { size } from "./format.js";
import { showReceipt } from "./receipts.js";
import { actions, badge, button, notice, openDialog, toast } from "./widgets.js";

/** @import {Plan} from "./types.js" */

/**
 * @typedef {object} Change
 * @property {string} title
 * @property {string} about
 * @property {string} verb on the button that applies it
 * @property {string} done what to say afterwards
 * @property {string} path
 * @property {string} [method] POST by default
 * @property {import("./dom.js").Child[]} [fields]
 * @property {(values: Record<string, string | boolean>) => object} [body] by default, the values
 * @property {(plan: Plan) => string | false} [confirm] the disk id to type, if the loss is wholesale
 * @property {boolean} [asJob]
 * @property {(answer: any) => void} [after]
 */

/** @param {Plan} plan */
function describePlan(plan) {
  const lostBytes = plan.steps.reduce((sum, step) => sum + step.lost_bytes, 0);
  return h("div", { class: "plan" },
    h("h3", {}, "Dry run: nothing has changed yet"),
    plan.steps.length ? h("ul", {}, ...plan.steps.map((step) => h("li", {}, step.summary)))
      : h("p", {}, "There is nothing to do."),
    plan.loses_data ? notice("bad", `Any data in ${size(lostBytes)} will be lost for good.`)
      : badge("good", "No data is lost"),
    ...(plan.warnings ?? []).map((warning) => notice("warning", warning)));
}

class ChangeDialog {
  outcome = h("div", { "class": "outcome", "aria-live": "polite" });
  submit = h("button");
  cancel = button("Cancel", () => this.dialog.close());
  /** @type {object | null} the request that the plan on show describes */
  previewed = null;
  previewing = new AbortController();

  /** @param {Change} change */
  constructor(change) {
    this.change = change;
    this.method = change.method ?? "POST";
    this.fields = h("fieldset", {}, ...(change.fields ?? []));
    const form = h("form", {}, this.fields, this.outcome, actions(this.cancel, this.submit));
    this.fields.addEventListener("input", () => this.withdrawPlan());
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      if (this.previewed) this.apply(this.previewed);
      else this.preview();
    });
    // The second half of a double click on Preview must not apply the plan.
    this.submit.addEventListener("click", (event) => event.detail > 1 && event.preventDefault());
    this.withdrawPlan();
    this.dialog = openDialog(change.title, h("p", { class: "muted" }, change.about), form);
    if (form.checkValidity()) this.preview();
  }

  /** @param {string} [problem] */
  withdrawPlan(problem) {
    this.previewing.abort();
    this.previewed = null;
    render(this.outcome, problem && notice("bad", problem));
    Object.assign(this.submit, { textContent: "Preview", className: "primary", disabled: false });
  }

  async preview() {
    this.withdrawPlan();
    this.previewing = new AbortController();
    const { signal } = this.previewing;
    const values = readFields(this.fields);
    const body = this.change.body?.(values) ?? values;
    render(this.outcome, badge("waiting", "Asking the daemon what would happen"));
    try {
      const query = { dry_run: true };
      this.offer(await request(this.method, this.change.path, { body, query, signal }), body);
    } catch (error) {
      if (!signal.aborted) this.withdrawPlan(explain(error));
    }
  }

  /**
   * @param {Plan} plan
   * @param {object} body
   */
  offer(plan, body) {
    const id = this.change.confirm?.(plan);
    const field = id && textField("confirm", `Type the disk's id, ${id}, to go ahead`, "");
    const input = field ? field.querySelector("input") : null;
    this.previewed = body;
    render(this.outcome, describePlan(plan), field);
    Object.assign(this.submit, {
      textContent: this.change.verb, className: plan.loses_data ? "danger" : "primary",
      disabled: Boolean(id),
    });
    input?.addEventListener("input", () => (this.submit.disabled = input.value !== id));
    // Away from the button and the fields, so that a second Enter cannot lose data unread.
    if (plan.loses_data) (input ?? this.cancel).focus();
  }

  /** @param {object} previewed */
  async apply(previewed) {
    const { change } = this;
    const body = { ...previewed, ...readFields(this.outcome) };
    const headers = change.asJob ? { Prefer: "respond-async" } : undefined;
    this.submit.disabled = this.fields.disabled = true;
    this.submit.textContent = "Working…";
    this.cancel.textContent = "Close";
    try {
      this.finish(await request(this.method, change.path, { body, headers }));
    } catch (error) {
      this.fail(error);
    }
  }

  /** @param {{warnings?: string[], receipt?: import("./types.js").Receipt | null}} answer */
  finish(answer) {
    this.dialog.close();
    toast(this.change.done, this.change.asJob ? "waiting" : "good");
    answer.warnings?.forEach((warning) => toast(warning, "warning"));
    emit("reset");
    this.change.after?.(answer);
    if (answer.receipt) showReceipt(answer.receipt);
  }

  /** @param {unknown} error */
  fail(error) {
    const answered = error instanceof ApiError && error.status > 0;
    const problem = answered ? explain(error)
      : "No answer came, so the change may or may not have been made. The audit log will tell.";
    this.fields.disabled = false;
    this.cancel.textContent = "Cancel";
    this.withdrawPlan(problem);
    if (this.dialog.open) (this.fields.querySelector("input") ?? this.submit).focus();
    else toast(problem, "bad");
  }
}

/** @param {Change} change */
export function propose(change) {
  new ChangeDialog(change);
}
