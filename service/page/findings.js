// The numbers of a fit or a forecast, as tables.

import { aside, heading, number, span, table } from "./dom.js";

export function findings(result) {
  const fit = result.fit ?? result;
  return [weeks(result.weekly, fit), averted(result.scenarios), fit.members && members(fit), fit.parameters && estimates(fit)].flat();
}

function weeks(weekly, fit) {
  if (!weekly?.dates.length) return null;
  const isReported = (name) => [name, name.replace("new_", "total_")].some((form) => form in fit.fitted.series);
  const names = Object.keys(weekly.series).filter(isReported).slice(0, 4);
  if (!names.length) return null;
  const cell = ({ median, quantiles }, week) => {
    const [low, high] = [quantiles["0.025"]?.[week], quantiles["0.975"]?.[week]];
    return low === undefined || high === undefined ? number(median[week]) : `${number(median[week])} (${span({ low, high })})`;
  };
  const rows = weekly.dates.slice(0, 12).map((date, week) => [date, ...names.map((name) => cell(weekly.series[name], week))]);
  return [heading("Week by week"), aside("Medians, with 95% prediction intervals."), table(["week ending", ...names], rows)];
}

function averted(scenarios = {}) {
  const people = (value) => number(Math.round(10 * value) / 10 || 0);
  const rows = Object.entries(scenarios).flatMap(([name, outcome]) =>
    Object.entries(outcome.averted).map(([count, interval]) => [name, count, people(interval.value), `${people(interval.low)} to ${people(interval.high)}`]));
  return rows.length > 0 && [heading("What each scenario averts"), table(["scenario", "count", "averted", "95% interval"], rows)];
}

function members({ members, rt, generation_time }) {
  const names = Object.keys(members[0].weights);
  const rows = members.map((member) => [member.name, ...names.map((name) => `${Math.round(100 * member.weights[name])}%`)]);
  const about = `Each case now infects about ${number(rt.value)} others (${span(rt)}), if a generation takes ${number(generation_time?.mean ?? 5)} days. These are the forecasters' weights.`;
  return [heading("Behind the forecast"), aside(about), table(["member", ...names], rows)];
}

function estimates({ parameters, initial, derived, choice, intervals, drift = {} }) {
  const started = Object.entries(initial).filter(([, each]) => !each.fixed).map(([name, each]) => [`initial ${name}`, each]);
  const doubt = (each) => (each.fixed ? "fixed" : each.identifiable === false ? "not determined by the data" : span(each));
  const rows = [...Object.entries(parameters).filter(([name]) => !(name.split("[")[0] in drift)), ...started, ...Object.entries(derived)];
  return [heading("Parameters"), choice && aside(choice.reasons.join(" ").replaceAll("`", "")), table(["name", "value", `95% ${intervals === "credible" ? "credible" : "confidence"} interval`], rows.map(([name, each]) => [name, number(each.value), doubt(each)]))];
}
