// From a file to a job.

import { call, get, start } from "./api.js";
import { columnChooser } from "./columns.js";
import { diagram } from "./diagram.js";
import { aside, button, choice, element, failure, field, fill, form, heading, row } from "./dom.js";

const AUTO = {
  name: "auto",
  description: "epifit chooses: the best forecast that it can make, or a fit that gives R0 and Rt. Pick a model to get its own parameters.",
};

export async function showStart(view) {
  const [catalog, { diseases }] = await Promise.all([get("/v1/models"), get("/v1/diseases")]);
  const models = [AUTO, ...catalog.models];
  const [columns, modelling] = [element("div"), element("div")];
  const take = (file) => {
    fill(modelling);
    const onRead = (dataset) => fill(modelling, dataset && modelForm(models, diseases, file, dataset));
    columnChooser(columns, file, onRead).catch((error) => fill(columns, failure(error)));
  };
  const picker = element("input", { type: "file", onchange: () => picker.files[0] && take(picker.files[0]) });
  const example = async () => take(new File([await (await call("/page/example.csv")).blob()], "a made-up outbreak"));
  const ondrop = (event) => {
    event.preventDefault();
    if (event.dataTransfer.files[0]) take(event.dataTransfer.files[0]);
  };
  const drop = element("div", { className: "drop", ondrop, ondragover: (event) => event.preventDefault() });
  fill(drop, row(field("Drop a CSV, a spreadsheet, Parquet or JSON here, or choose one", picker), button("Take the example", example)));
  fill(view, element("h1", {}, "From reported cases to a forecast"), heading("1. Your data"), drop, columns, modelling);
}

function modelForm(models, diseases, file, dataset) {
  const about = element("div");
  const input = (type, properties) => element("input", { type, ...properties });
  const population = input("number", { min: 0, step: "any", value: dataset.population ?? "" });
  const horizon = input("number", { min: 1, value: 28, required: true });
  const bounds = { min: dataset.dates?.[0] ?? "", max: dataset.dates?.at(-1) ?? "" };
  const [first, last, partly] = [input("date", bounds), input("date", bounds), input("checkbox", { checked: true })];
  const partlyField = field("Some cases go unreported", partly);
  const hasCounts = Object.keys(dataset.series).some((name) => /^(new|total)_/.test(name));
  const picked = choice(models.map(({ name }) => [name, name]), "auto", describe);
  const disease = choice([["", "not given"], ...diseases.map(({ name }) => [name, name])], "", () => {});
  const model = () => models.find(({ name }) => name === picked.value);
  const cases = () => model().compartments?.length && ["total_cases", "new_cases"].find((name) => name in dataset.series);

  function describe() {
    const { description, declaration, equations, needs_population } = model();
    population.required = Boolean(needs_population);
    partlyField.style.display = cases() ? "" : "none";
    fill(about, aside(description), declaration?.flows && diagram(declaration), equations && element("pre", { tabIndex: 0 }, equations.join("\n")));
  }

  async function submit(action) {
    const query = new URLSearchParams(Object.entries(dataset.query).flatMap(([name, v]) => [v].flat().map((one) => [name, one])));
    query.set("name", file.name.slice(0, 200));
    const { id } = await get(`/v1/datasets?${query}`, { method: "POST", body: file });
    const fit = { model: picked.value, data: { dataset: id, start: first.value || undefined, end: last.value || undefined } };
    if (disease.value) fit.disease = disease.value;
    // A compartment's size is better told by a model.
    if (fit.model === "auto" && !hasCounts) fit.model = "mechanistic";
    if (population.value) fit.population = Number(population.value);
    if (cases() && partly.checked) fit.reporting = { [cases()]: { fraction: { min: 0.0001, max: 1 } } };
    try {
      await (action === "fit" ? start("fits", fit) : start("forecasts", { fit, horizon: Number(horizon.value) }));
    } finally {
      // The job has its own copy.
      await call(`/v1/datasets/${id}`, { method: "DELETE" });
    }
  }

  describe();
  const dates = dataset.dates && [field("From (optional)", first), field("Up to (optional)", last)];
  return form(
    submit,
    heading("3. The model"),
    row(field("Disease", disease), field("Model", picked), field("Population", population), field("Days ahead", horizon), dates, partlyField),
    about,
    row(element("button", { className: "go", value: "forecast" }, "Forecast"), element("button", { value: "fit" }, "Only fit")),
  );
}
