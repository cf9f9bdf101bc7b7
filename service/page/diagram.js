// A model's compartments in a row, with an arrow for each flow.

const [STEP, SIZE, MIDDLE] = [100, 44, 62];

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export function diagram({ compartments, flows }) {
  const centre = (name) => STEP * (compartments.indexOf(name) + 0.5);
  const arrows = flows.filter((flow) => flow.from && flow.to).map((flow, index) => {
    const [from, to] = [centre(flow.from), centre(flow.to)];
    // One that skips a box goes above it or below, by turns.
    const side = to < from || index % 2 ? 1 : -1;
    const [edge, bend] = [MIDDLE + (side * SIZE) / 2, MIDDLE + side * (SIZE / 2 + 20 + Math.abs(to - from) / 16)];
    const d = to - from === STEP ? `M${from + SIZE / 2} ${MIDDLE}H${to - SIZE / 2}` : `M${from} ${edge}C${from} ${bend} ${to} ${bend} ${to} ${edge}`;
    return shape("path", { d, "marker-end": "url(#tip)" }, shape("title", {}, flow.rate));
  });
  const boxes = compartments.flatMap((name) => [
    shape("rect", { x: centre(name) - SIZE / 2, y: MIDDLE - SIZE / 2, width: SIZE, height: SIZE, rx: 8 }),
    shape("text", { x: centre(name), y: MIDDLE }, name),
  ]);
  const tip = shape("marker", { id: "tip", markerWidth: 7, markerHeight: 8, refX: 6, refY: 4, orient: "auto" }, shape("path", { d: "M1 1L6 4L1 7" }));
  const label = `Flows: ${flows.map((flow) => `${flow.from} to ${flow.to}`).join(", ")}`;
  const viewBox = `0 0 ${STEP * Math.max(compartments.length, 6)} ${2 * MIDDLE}`;
  return shape("svg", { class: "diagram", viewBox, role: "img", "aria-label": label }, tip, ...arrows, ...boxes);
}
