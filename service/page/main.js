// Which view an address shows.

import { get, key } from "./api.js";
import { aside, element, failure, field, fill, form, row, table } from "./dom.js";
import { showJob } from "./job.js";
import { showStart } from "./start.js";

const main = document.querySelector("main");
let leaving = new AbortController();

function showKey(view, reason) {
  const input = element("input", { type: "password", value: key.get(), autocomplete: "off" });
  const save = async () => {
    key.set(input.value.trim());
    if (location.hash === "#/key") location.hash = "#/";
    else navigate();
  };
  const controls = row(field("API key", input), element("button", { className: "go" }, "Use this key"));
  fill(view, element("h1", {}, "Your API key"), aside(reason), form(save, controls));
}

async function showJobs(view, search = "", cursor = "") {
  const page = await get(`/v1/jobs?${new URLSearchParams({ search, ...(cursor && { cursor }) })}`);
  const rows = page.jobs.filter((job) => !job.parent).map((job) => [
    element("a", { href: `#/jobs/${job.id}` }, job.title ?? `Untitled, ${job.id.slice(0, 8)}`),
    `${job.kind}, ${job.status}`,
    new Date(job.created_at).toLocaleString([], { dateStyle: "medium", timeStyle: "short" }),
  ]);
  const words = element("input", { type: "search", value: search, maxLength: 200 });
  const searching = form(async () => (location.hash = `#/search/${encodeURIComponent(words.value)}`), row(field("Words in its title", words), element("button", {}, "Search")));
  const older = page.next_cursor && element("p", {}, element("a", { href: `#/search/${encodeURIComponent(search)}/${page.next_cursor}` }, "Older jobs"));
  fill(view, element("h1", {}, "Jobs"), searching, rows.length ? table(["Title", "Job", "Posted"], rows) : aside("There are none here."), older);
}

async function navigate() {
  leaving.abort();
  leaving = new AbortController();
  document.title = "epifit";
  const view = element("div");
  fill(main, view).focus();
  try {
    const [, place, id, part] = location.hash.split("/").map(decodeURIComponent);
    if (place === "key") showKey(view, "Only a service that has keys needs one. It is kept until this tab closes.");
    else if (place === "jobs" && id) await showJob(view, id, part, leaving.signal);
    else if (place === "jobs" || place === "search") await showJobs(view, id, part);
    else if (place === "before") await showJobs(view, "", id);
    else await showStart(view);
  } catch (error) {
    if (error.status === 401) showKey(view, "This service needs a valid key. Its operator can give you one.");
    else view.append(failure(error));
  }
}

addEventListener("hashchange", navigate);
navigate();
