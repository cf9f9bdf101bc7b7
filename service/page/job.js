// One job: its progress, and then its result.

import { call, follow, get, key, patched, ROUTES, start } from "./api.js";
import { briefed } from "./briefing.js";
import { action, element, failure, fill, folded, heading, row } from "./dom.js";
import { nextSteps } from "./next.js";

export async function showJob(view, id, region, signal) {
  let job = await get(`/v1/jobs/${encodeURIComponent(id)}`);
  const title = element("h1", {}, job.title ?? job.kind[0].toUpperCase() + job.kind.slice(1));
  const [bar, status] = [element("progress", { ariaLabel: "Progress" }), element("p", { role: "status" })];
  const show = (state) => {
    if (state.progress) bar.value = state.progress;
    const work = state.compiling ? "Compiling for the first use, which takes some seconds." : "Working on it.";
    fill(status, state.status === "queued" ? "Waiting for its turn." : work);
  };
  show(job);
  const cancel = action("Cancel", () => call(job.links.cancel, { method: "POST" }));
  if (!job.finished_at) fill(view, title, bar, status, cancel);
  job = await follow(job, show, signal);
  if (job.status !== "succeeded") return fill(view, title, failure(job.error ?? { detail: "The job was cancelled." }));

  const query = region ? `?${new URLSearchParams({ region })}` : "";
  const briefing = await get(`${job.links.self}/briefing${query}`, { signal });
  // It holds all the data, so it is fetched only for those who use it.
  const request = () => get(job.links.request);
  const apply = ROUTES[job.kind] && (async (patch) => start(job.kind, patched(await request(), patch)));
  document.title = `${briefing.title} - epifit`;
  fill(view, briefed(briefing, job, region, apply), !region && nextSteps(job, briefing, request), takeaway(job, query, request));
}

function takeaway(job, query, request) {
  const download = (label, tail, name = tail) =>
    action(label, async () => {
      const href = URL.createObjectURL(await (await call(`${job.links.self}/${tail}`)).blob());
      element("a", { href, download: `${job.kind}-${name}` }).click();
    });
  const files = [
    download("Report (HTML)", `report.html${query}`, "report.html"),
    download("Table (CSV)", "result.csv"),
    download("Picture (PNG)", `plot.png${query}`, "plot.png"),
    download("Result (JSON)", "result", "result.json"),
  ];
  return [heading("Take it with you"), row(files), ROUTES[job.kind] && asCurl(job, request)];
}

function asCurl(job, request) {
  const text = element("pre", { tabIndex: 0 });
  const part = folded("The same request as curl", action("Copy", () => navigator.clipboard.writeText(text.textContent)), text);
  const authorization = key.get() ? ' -H "Authorization: Bearer $EPIFIT_KEY"' : "";
  const address = `${new URL(".", document.baseURI)}v1/${ROUTES[job.kind]}`;
  // A quoted here-document, so that the shell reads nothing in it.
  const curl = (body) => `curl ${address}${authorization} -H 'Content-Type: application/json' -H 'Prefer: wait=60' -d @- <<'END'\n${JSON.stringify(body)}\nEND`;
  part.ontoggle = () => part.open && request().then((body) => fill(text, curl(body)), (error) => fill(text, error.message));
  return part;
}
