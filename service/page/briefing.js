// A result as the service puts it into words: findings, warnings, charts and tables.

import { call } from "./api.js";
import { chartOf, smallCharts } from "./chart.js";
import { action, aside, button, element, failure, fill, folded, heading, list, table } from "./dom.js";

const SEVERITIES = { error: "Do not use this result. ", caution: "Warning. ", note: "Note. " };

// `apply` posts the request again with a patch, where that can be done.
export function briefed(briefing, job, region, apply) {
  const addressOf = (name) => `#/jobs/${job.id}/${encodeURIComponent(name)}`;
  const [first, ...rest] = briefing.tables.map((own) => [heading(own.title), own.note && aside(own.note), table(own.header, own.rows.map((cells) => cells.map(({ text }) => text)))]);
  const pictures = Object.entries(briefing.pictures).map(([view, title]) => picture(job, region, view, title));
  const cards = briefing.small_charts;
  return [
    element("h1", {}, briefing.title),
    element("p", { className: "aside" }, briefing.subtitle, region && [" ", element("a", { href: `#/jobs/${job.id}` }, "Back to all regions")]),
    briefing.findings.length > 0 && element("section", { className: "findings", ariaLabel: "Findings" }, list(briefing.findings)),
    cautions(briefing.cautions, apply),
    briefing.charts.map(chartOf),
    briefing.by_region && sortable(briefing.by_region, (name) => cards.some(({ title }) => title === name) && addressOf(name)),
    cards.length > 0 && [heading("Each region"), ...smallCharts(cards, addressOf)],
    first,
    pictures,
    ...rest,
    folded("Assumptions and methods", list(briefing.assumptions), element("p", {}, briefing.methods), list(briefing.references, "ol")),
  ];
}

function cautions(all, apply) {
  const asCodeIfOdd = (part, index) => (index % 2 ? element("code", {}, part) : part);
  const shown = ({ severity, text, advice, patch, action: label }) => element(
    "div",
    { className: severity },
    element("p", {}, element("strong", {}, SEVERITIES[severity]), text),
    patch && apply && action(label, () => apply(patch)),
    advice && folded("For those who write requests", element("p", {}, advice.split("`").map(asCodeIfOdd))),
  );
  const [notes, others] = [true, false].map((isNote) => all.filter(({ severity }) => (severity === "note") === isNote));
  return [...others.map(shown), notes.length > 0 && folded(`${notes.length} ${notes.length > 1 ? "notes" : "note"} for the record`, notes.map(shown))];
}

function sortable({ title, header, rows, note }, addressOf) {
  const line = ([name, ...cells]) => [addressOf(name.text) ? element("a", { href: addressOf(name.text) }, name.text) : name.text, ...cells.map(({ text }) => text)];
  const whole = table(header.map((label, column) => button(label, () => sort(column))), rows.map(line));
  const [headings, body] = [[...whole.querySelectorAll("th")], whole.querySelector("tbody")];
  const lines = [...body.children].map((node, index) => ({ node, cells: rows[index] }));
  function sort(column) {
    // Numbers start with the largest, and a cell without one stays last.
    const direction = { ascending: "descending", descending: "ascending" }[headings[column].ariaSort] ?? (column ? "descending" : "ascending");
    const sign = direction === "ascending" ? 1 : -1;
    lines.sort(({ cells: { [column]: a } }, { cells: { [column]: b } }) => (a.value === null) - (b.value === null) || sign * (a.value - b.value || a.text.localeCompare(b.text)));
    headings.forEach((each, index) => (each.ariaSort = index === column ? direction : null));
    fill(body, lines.map(({ node }) => node));
  }
  whole.classList.add("tall");
  return [heading(title), aside(`${note} Choose a heading to sort by it.`), whole];
}

function picture(job, region, view, title) {
  const frame = element("div", { className: "scroll", tabIndex: 0 });
  call(`${job.links.plot}?${new URLSearchParams({ view, ...(region && { region }) })}`).then((reply) => reply.blob()).then((blob) => {
    const src = URL.createObjectURL(blob);
    fill(frame, element("img", { className: "plot", src, alt: `A picture: ${title}`, onload: () => URL.revokeObjectURL(src) }));
  }, (error) => fill(frame, failure(error)));
  return element("figure", {}, view !== "curves" && element("figcaption", {}, element("strong", {}, title)), frame);
}
