// Calls to the service, with the API key if there is one.

export const key = {
  get: () => sessionStorage.getItem("key") ?? "",
  set: (value) => sessionStorage.setItem("key", value),
};

export async function call(path, options = {}) {
  const headers = { ...options.headers, ...(key.get() && { Authorization: `Bearer ${key.get()}` }) };
  // Relative to the page, which a proxy may show under any path. A job's links have that path, if the service knows it.
  const reply = await fetch(path.replace(/^[^?]*\/(?=v1\/)|^\//, ""), { ...options, headers });
  if (reply.ok) return reply;
  const problem = await reply.json().catch(() => ({ detail: `The service answered ${reply.status}.` }));
  throw Object.assign(new Error(problem.detail), { status: reply.status });
}

export const get = async (path, options) => (await call(path, options)).json();

export const ROUTES = {
  ...Object.fromEntries(["fit", "forecast", "simulation", "comparison", "profile", "backtest", "nowcast"].map((kind) => [kind, `${kind}s`])),
  batch: "batches",
  policy: "policies",
  rt: "rt",
};

// A JSON Merge Patch (RFC 7396).
export function patched(target, patch) {
  const isObject = (value) => value?.constructor === Object;
  if (!isObject(patch)) return patch;
  const merged = new Map(Object.entries(isObject(target) ? target : {}));
  for (const [name, value] of Object.entries(patch)) value === null ? merged.delete(name) : merged.set(name, patched(merged.get(name), value));
  return Object.fromEntries(merged);
}

export async function start(kind, request) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(request) };
  location.hash = `#/jobs/${(await get(`/v1/${ROUTES[kind]}`, options)).id}`;
}

// EventSource could not send the key.
export async function follow(job, show, signal) {
  while (!job.finished_at) {
    const stream = (await call(job.links.events, { signal })).body.pipeThrough(new TextDecoderStream()).getReader();
    let text = "";
    for (let part = await stream.read(); !part.done; part = await stream.read()) {
      const events = (text + part.value).split("\n\n");
      text = events.pop();
      for (const event of events) show((job = JSON.parse(event.slice(event.indexOf("{")))));
    }
    if (!job.finished_at) await new Promise((resolve) => setTimeout(resolve, 1000));
  }
  return job;
}
