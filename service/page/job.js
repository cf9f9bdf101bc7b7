// One job: its progress, and then its result.

import { call, follow, get, key, start } from "./api.js";
import { aside, button, element, failure, field, fill, folded, form, heading, row } from "./dom.js";
import { findings } from "./findings.js";

const ROUTES = { batch: "batches", policy: "policies", rt: "rt" };

export async function showJob(view, id, signal) {
  let job = await get(`/v1/jobs/${encodeURIComponent(id)}`);
  const title = element("h1", {}, job.kind[0].toUpperCase() + job.kind.slice(1));
  const [bar, status] = [element("progress", { ariaLabel: "Progress" }), element("p", { role: "status" }, job.status)];
  const show = (state) => {
    if (state.progress) bar.value = state.progress;
    fill(status, state.search ? `${state.status}: ${state.search.evaluations.toLocaleString("en")} candidates tried` : state.status);
  };
  const cancel = () => call(job.links.cancel, { method: "POST" }).catch((error) => view.append(failure(error)));
  fill(view, title, bar, status, aside("A model's first run compiles it, which takes a few seconds."), button("Cancel", cancel));
  job = await follow(job, show, signal);
  if (job.status !== "succeeded") return fill(view, title, failure(job.error ?? { detail: "The job was cancelled." }));

  const [request, result] = await Promise.all([get(job.links.request), get(job.links.result)]);
  const canChange = ["fit", "forecast"].includes(job.kind);
  const baseline = job.kind === "fit" ? { fit: job.id } : request;
  fill(view, title, warnings(result.warnings ?? []), plot(job), findings(result), canChange && scenarioForm(baseline), takeaway(job, request));
}

function warnings(all) {
  // The table of parameters says this too, so it does not crowd out the rest.
  const ofValues = all.filter(({ code }) => ["not_identifiable", "at_bound"].includes(code));
  const asCodeIfOdd = (part, index) => (index % 2 ? element("code", {}, part) : part);
  const shown = ({ message, severity }) => element("p", { className: "warning" }, severity === "error" && element("strong", {}, "Do not use this result. "), message.split("`").map(asCodeIfOdd));
  const values = ofValues.length > 0 && folded("Values that the data do not determine", ofValues.map(shown));
  return [all.filter((warning) => !ofValues.includes(warning)).map(shown), values];
}

function plot(job) {
  const [frame, log] = [element("div"), element("input", { type: "checkbox", onchange: draw })];
  async function draw() {
    try {
      const src = URL.createObjectURL(await (await call(`${job.links.plot}?log=${log.checked}`)).blob());
      fill(frame, element("img", { className: "plot", src, alt: `A plot of the ${job.kind}`, onload: () => URL.revokeObjectURL(src) }));
    } catch (error) {
      fill(frame, failure(error));
    }
  }
  draw();
  return [frame, row(field("Log scale", log))];
}

function scenarioForm(baseline) {
  const input = (value, max) => element("input", { type: "number", min: 1, max, value, required: true });
  const [cut, first, days] = [input(30, 100), input(1, 3650), input(28, 3650)];
  const submit = () => {
    const change = { transmission: 1 - cut.value / 100, start: Number(first.value), days: Number(days.value) };
    const name = `${cut.value}% less for ${days.value} days from day ${first.value}`;
    return start("forecasts", { ...baseline, scenarios: { ...baseline.scenarios, [name]: change } });
  };
  const controls = [field("Cut transmission by (%)", cut), field("From day", first), field("For days", days)];
  return form(submit, heading("Try a scenario"), row(controls, element("button", { className: "go" }, "Run the scenario")));
}

function takeaway(job, request) {
  const message = element("p", { className: "aside", role: "status" });
  const report = (work) => () => work().catch((error) => fill(message, error.message));
  const download = (label, tail) =>
    button(label, report(async () => {
      const href = URL.createObjectURL(await (await call(`${job.links.self}/${tail}`)).blob());
      element("a", { href, download: `${job.kind}-${tail.replace(/^result$/, "result.json")}` }).click();
    }));
  const authorization = key.get() ? ' -H "Authorization: Bearer $EPIFIT_KEY"' : "";
  const address = `${new URL(".", document.baseURI)}v1/${ROUTES[job.kind] ?? `${job.kind}s`}`;
  // A quoted here-document, so that the shell reads nothing in it.
  const curl = `curl ${address}${authorization} -H 'Content-Type: application/json' -H 'Prefer: wait=60' -d @- <<'END'\n${JSON.stringify(request)}\nEND`;
  const copy = button("Copy as curl", report(async () => {
    await navigator.clipboard.writeText(curl);
    fill(message, "Copied.");
  }));
  const files = [download("Table (CSV)", "result.csv"), download("Picture (PNG)", "plot.png"), download("Result (JSON)", "result")];
  return [heading("Take it with you"), row(files, copy), message, folded("The same request as curl", element("pre", { tabIndex: 0 }, curl))];
}
