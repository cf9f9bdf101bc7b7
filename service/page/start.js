// From a file to a job.

import { call, get, start } from "./api.js";
import { columnChooser } from "./columns.js";
import { diagram } from "./diagram.js";
import { aside, button, choice, element, failure, field, fill, folded, form, heading, row } from "./dom.js";

const AUTO = { name: "auto", description: "epifit makes the best forecast that it can, or a fit that gives R0 and Rt. Pick a model to get its own parameters." };
const USUALLY_COMPARED = ["sir", "seir", "logistic", "subepidemic"];

const input = (type, properties) => element("input", { type, ...properties });

export async function showStart(view) {
  const [{ models }, { diseases }] = await Promise.all([get("/v1/models"), get("/v1/diseases")]);
  const [columns, asking] = [element("div"), element("div")];
  const take = (file) => {
    // What has been chosen stays when the file is read again.
    const changed = new Map();
    asking.onchange = ({ target }) => changed.set(target.ariaLabel, { value: target.value, checked: target.checked });
    const onRead = (dataset, place) => {
      fill(asking, dataset && jobForm(models, diseases, file, dataset, place));
      for (const control of asking.querySelectorAll("input, select")) {
        if (changed.has(control.ariaLabel)) Object.assign(control, changed.get(control.ariaLabel)).onchange?.();
      }
    };
    fill(columns, element("p", { role: "status" }, "Reading the file."));
    columnChooser(columns, file, onRead).catch((error) => fill(columns, failure(error)));
  };
  const picker = input("file", { onchange: () => picker.files[0] && take(picker.files[0]) });
  const example = async () => take(new File([await (await call("/page/example.csv")).blob()], "A made-up outbreak"));
  const ondrop = (event) => {
    event.preventDefault();
    if (event.dataTransfer.files[0]) take(event.dataTransfer.files[0]);
  };
  const drop = element("div", { className: "drop", ondrop, ondragover: (event) => event.preventDefault() });
  fill(drop, row(field("Drop a CSV, a spreadsheet, Parquet or JSON here, or choose one", picker), button("Take the example", example)));
  fill(view, element("h1", {}, "From reported cases to a forecast"), heading("1. Your data"), drop, columns, asking);
}

function jobForm(models, diseases, file, dataset, place) {
  const [about, hasRegions] = [element("div"), dataset.regions.length > 1];
  const disease = choice([["", "Not known, or another"], ...diseases.map(({ name }) => [name, name])], "");
  const title = input("text", { maxLength: 200, value: (place || file.name.replace(/\.\w+$/, "")).slice(0, 200) });
  const population = input("number", { min: 0, step: "any", value: hasRegions ? "" : dataset.population ?? "" });
  const horizon = input("number", { min: 1, placeholder: 28 });
  const bounds = { min: dataset.dates?.[0] ?? "", max: dataset.dates?.at(-1) ?? "" };
  const [first, last, partly, posterior] = [input("date", bounds), input("date", bounds), input("checkbox", { checked: true }), input("checkbox")];
  const partlyField = field("Some cases go unreported", partly);
  const picked = choice([[AUTO.name, "Let epifit choose"], ...models.map(({ name }) => [name, name])], AUTO.name, describe);
  const model = () => models.find(({ name }) => name === picked.value) ?? AUTO;
  const cases = (own) => own.compartments?.length && ["total_cases", "new_cases"].find((name) => name in dataset.series);
  const reporting = (own) => (cases(own) && partly.checked ? { [cases(own)]: { fraction: { min: 0.0001, max: 1 } } } : undefined);
  const rivals = models.filter(({ series }) => series.some((name) => name in dataset.series))
    .map((own) => [own, input("checkbox", { checked: USUALLY_COMPARED.includes(own.name) })]);

  function describe() {
    const { description, declaration, equations, needs_population } = model();
    population.required = Boolean(needs_population) && !hasRegions;
    partlyField.hidden = !cases(model());
    fill(about, aside(description), declaration?.flows && diagram(declaration), equations && element("pre", { tabIndex: 0 }, equations.join("\n")));
  }

  population.onchange = population.oninput = () => {
    for (const [own, box] of rivals) box.disabled = Boolean(own.needs_population) && !Number(population.value);
  };

  function request(kind, id) {
    const region = hasRegions ? (["fit", "forecast", "backtest"].includes(kind) ? "*" : dataset.region) : undefined;
    const named = { title: (region && region !== "*" ? region : title.value) || undefined };
    if (kind === "nowcast") return { ...named, triangle: { dataset: id, region } };
    const data = { dataset: id, region, start: first.value || undefined, end: last.value || undefined };
    const shared = { data, disease: disease.value || undefined, population: Number(population.value) || undefined };
    if (kind === "rt") return { ...named, ...shared };
    const sampled = { posterior: posterior.checked && kind !== "backtest" ? {} : undefined };
    if (kind === "comparison") {
      const entries = rivals.filter(([, box]) => box.checked && !box.disabled);
      return { ...named, fit: { ...shared, ...sampled }, models: entries.map(([own]) => ({ model: own.name, reporting: reporting(own) })) };
    }
    // A compartment's size is better told by a model.
    const isPrevalence = Object.keys(dataset.series).every((name) => ["I", "active"].includes(name));
    const fit = { ...shared, ...sampled, model: picked.value === AUTO.name && isPrevalence ? "mechanistic" : picked.value, reporting: reporting(model()) };
    return kind === "fit" ? { ...named, ...fit } : { ...named, fit, horizon: Number(horizon.value) || undefined };
  }

  async function submit(kind) {
    const query = new URLSearchParams(Object.entries(dataset.query).flatMap(([name, v]) => [v].flat().map((one) => [name, one])));
    query.set("name", file.name.slice(0, 200));
    const { id } = await get(`/v1/datasets?${query}`, { method: "POST", body: file });
    try {
      await start(kind, request(kind, id));
    } finally {
      // The job has its own copy.
      await call(`/v1/datasets/${id}`, { method: "DELETE" });
    }
  }

  describe();
  population.onchange();
  const go = (value, label, className = "") => element("button", { value, className }, label);
  const more = folded(
    "More choices",
    row(field("Title", title), field("Days ahead", horizon), dataset.dates && [field("From", first), field("Up to", last)]),
    row(field("Model", picked), partlyField, field("Sample the Bayesian posterior", posterior)),
    about,
    element("fieldset", {}, element("legend", {}, "Models to compare"), row(rivals.map(([{ name }, box]) => field(name, box)))),
  );
  return form(
    submit,
    heading("3. What you want to know"),
    row(field("Disease", disease), field("Population", population)),
    aside("The population can be left out. Models with compartments need it, and are compared only if it is given."),
    row(
      go("forecast", "Forecast", "go"),
      go("rt", hasRegions ? `Estimate Rt in ${dataset.region}` : "Estimate Rt"),
      dataset.triangle && go("nowcast", "Nowcast the late reports"),
      go("fit", hasRegions ? "Fit a model, for Rt in every region" : "Fit a model"),
      go("comparison", "Compare models"),
      go("backtest", "Test past forecasts"),
    ),
    more,
  );
}
