// The preview of a file: the reader's questions, and then its data as charts.

import { get } from "./api.js";
import { chartOf } from "./chart.js";
import { aside, choice, element, failure, field, fill, folded, heading, list, row, table } from "./dom.js";

const SERIES = {
  new_cases: "New cases",
  total_cases: "Cumulative cases",
  new_deaths: "New deaths",
  total_deaths: "Cumulative deaths",
  new_admissions: "New hospital admissions",
  total_recovered: "Cumulative recoveries",
  active: "People who are ill",
};
const SETTINGS = {
  date_order: ["Order of a date", { dmy: "day, month, year", mdy: "month, day, year", ymd: "year, month, day" }],
  decimal: ["Decimal mark", { point: "point", comma: "comma" }],
  weeks: ["Weeks run", { iso: "Monday to Sunday", mmwr: "Sunday to Saturday" }],
  period: ["Each row counts a", { day: "day", week: "week", month: "month" }],
  dated_by: ["A date is its period's", { start: "start", end: "end" }],
  time_unit: ["Unit of numbered times", { day: "day", week: "week", month: "month", year: "year" }],
  reports: ["Reports of one date hold", { increments: "what was added", versions: "the whole count" }],
  combine: ["Rows that share a date", { sum: "are added up", last: "give way to the last" }],
};

// Calls onRead with what would be stored and the place that it is of, or with null while the file is in doubt.
export async function columnChooser(view, file, onRead) {
  // The questions that have been answered, in order. Each choice by hand is one part of the query, by its label.
  const [answered, chosen] = [[], new Map()];
  let [latest, region] = [0, ""];

  async function refresh(focused) {
    const [turn, query] = [++latest, new URLSearchParams(answered.flatMap(({ answer }) => Object.entries(answer.query)))];
    if ([...chosen.values()].some(([name]) => name === "series")) query.delete("series");
    for (const pair of [...chosen.values(), ...new URLSearchParams(other.value), ...(region ? [["region", region]] : [])]) query.append(...pair);
    onRead(null);
    const preview = await get(`/v1/datasets/preview?${query}`, { method: "POST", body: file });
    if (turn !== latest) return;
    show(preview);
    onRead(preview.dataset, (preview.dataset?.query.where ?? []).map((pair) => pair.slice(pair.indexOf("=") + 1)).filter(Boolean).join(", "));
    [...view.querySelectorAll("select, input")].find((control) => control.ariaLabel === focused)?.focus();
  }

  const again = (label) => refresh(label).catch((error) => view.append(failure(error)));
  const other = element("input", { placeholder: "header=3&missing=unknown", onchange: () => again(other.ariaLabel) });

  function asked(question, place) {
    const current = question.answers.indexOf(answered[place]?.answer);
    const options = question.answers.map(({ label }, index) => [index, label]);
    const select = choice(current < 0 ? [["", "Choose…"], ...options] : options, current < 0 ? "" : current, () => {
      // What was asked later may not apply any more.
      answered.splice(place, Infinity, { question, answer: question.answers[select.value] });
      region = "";
      again(question.text);
    });
    return element("div", { className: current < 0 ? "question open" : "question" }, field(question.text, select));
  }

  function control(label, parameter, prefix, options, none) {
    const current = chosen.get(label)?.[1].slice(prefix.length) ?? "";
    const select = choice([["", none], ...Object.entries({ ...(current && { [current]: current }), ...options })], current, () => {
      if (select.value) chosen.set(label, [parameter, prefix + select.value]);
      else chosen.delete(label);
      if (parameter === "sheet") for (const name of chosen.keys()) name === label || chosen.delete(name);
      again(label);
    });
    return field(label, select);
  }

  function byHand(outline, dataset) {
    const named = (names) => Object.fromEntries(names.slice(0, 300).map((name) => [name, name]));
    const columns = named(outline.columns);
    const read = Object.fromEntries((dataset?.query.series ?? []).map((pair) => [pair.split("=")[0], pair]));
    const series = Object.entries(SERIES).map(([name, label]) => {
      const select = choice([["", "none"], ...Object.entries(columns)], read[name]?.slice(name.length + 1) ?? "", () => {
        // One choice of a series ends all inference, so the others are kept as choices too.
        for (const [own, pair] of Object.entries(read)) chosen.set(own, ["series", pair]);
        if (select.value) chosen.set(name, ["series", `${name}=${select.value}`]);
        else chosen.delete(name);
        again(label);
      });
      return field(label, select);
    });
    const filters = Object.entries(outline.values).filter(([, values]) => values.length > 1).slice(0, 4);
    return [
      row(outline.sheets.length > 1 && control("Sheet", "sheet", "", named(outline.sheets), outline.sheet ?? "choose one"), control("Dates", "date", "", columns, dataset?.query.date ?? "work it out"), series),
      row(filters.map(([column, values]) => control(`Rows where ${column} is`, "where", `${column}=`, named(values), "as above"))),
      row(
        Object.entries(SETTINGS).map(([name, [label, options]]) => control(label, name, "", options, "work it out")),
        control("Dates of report", "report_date", "", { none: "none", ...columns }, dataset?.query.report_date ?? "work it out"),
        field("Any other part of the query", other),
      ),
    ];
  }

  function show({ outline, dataset, error, question, charts }) {
    const open = answered.at(-1)?.answer.then ?? question;
    const isRead = !open || (dataset && open === question);
    const more = folded("Change how it is read", byHand(outline, dataset), dataset && list(dataset.notes));
    more.open = Boolean(error && !open) || Boolean(view.querySelector("details")?.open);
    const regions = dataset?.regions.length > 1 && choice(dataset.regions.map((name) => [name, name]), dataset.region, () => {
      region = regions.value;
      again("Region to look at");
    });
    fill(
      view,
      heading("2. What is in it"),
      aside(`${file.name}: ${outline.row_count.toLocaleString("en")} rows`),
      table(outline.columns.slice(0, 12), outline.rows.slice(0, 3).map((cells) => cells.slice(0, 12))),
      [...answered.map((each) => each.question), ...(open ? [open] : [])].map(asked),
      error && !open && failure(error),
      isRead && regions && row(field("Region to look at", regions)),
      isRead && charts.map(chartOf),
      more,
    );
  }

  await refresh();
}
