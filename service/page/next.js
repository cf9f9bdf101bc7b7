// The jobs that can follow from a fit or a forecast.

import { start } from "./api.js";
import { action, aside, choice, element, field, form, heading, row } from "./dom.js";

const MOST_DAYS = 7400;
const input = (value, max) => element("input", { type: "number", min: 1, max, value, required: true });

export function nextSteps(job, briefing, request) {
  if (!["fit", "forecast"].includes(job.kind)) return null;
  const baseline = async () => (job.kind === "fit" ? { fit: job.id } : request());
  const forecast = job.kind === "fit" && row(action("Forecast from this fit", () => start("forecast", { fit: job.id })));
  const series = briefing.charts.filter((chart) => chart.series);
  return [forecast, scenarioForm(baseline), series.length > 0 && !briefing.by_region && policyForm(baseline, series)];
}

function scenarioForm(baseline) {
  const [cut, first, days] = [input(30, 100), input(1, 3650), input(28, 3650)];
  const submit = async () => {
    const change = { transmission: 1 - cut.value / 100, start: Number(first.value), days: Number(days.value) };
    const [name, request] = [`${cut.value}% less for ${days.value} days from day ${first.value}`, await baseline()];
    return start("forecast", { ...request, scenarios: { ...request.scenarios, [name]: change } });
  };
  const controls = [field("Cut transmission by (%)", cut), field("From day", first), field("For days", days)];
  return form(submit, heading("What if transmission fell?"), row(controls, element("button", { className: "go" }, "Run the scenario")));
}

// The default fit takes a shorter span than the ensemble does.
function recent(data) {
  const last = data?.end ?? data?.dates?.at(-1);
  const first = last && new Date(Date.parse(last) - MOST_DAYS * 864e5).toISOString().slice(0, 10);
  return first > (data?.start ?? data?.dates?.[0]) ? { ...data, start: first } : data;
}

function policyForm(baseline, charts) {
  const series = choice(charts.map((chart) => [chart.series, chart.title]), charts[0].series);
  const capacity = element("input", { type: "number", min: 0, step: "any", required: true });
  const horizon = input(56, 365);
  const submit = async () => {
    const { fit, title } = await baseline();
    // The ensemble has no transmission to cut, so the default fit takes its place.
    const own = fit.model === "auto" ? { ...fit, model: "mechanistic", data: recent(fit.data) } : fit;
    return start("policy", { fit: own, title, series: series.value, capacity: Number(capacity.value), horizon: Number(horizon.value) });
  };
  const controls = [field("Keep", series), field("Under", capacity), field("For the next days", horizon), element("button", {}, "Find the least restriction")];
  return form(submit, heading("What would keep it under a capacity?"), aside("New cases and the like are counted by the day here."), row(controls));
}
