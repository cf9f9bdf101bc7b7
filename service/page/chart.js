// A briefing's chart, drawn by uPlot. Its cursor and its zoom answer to a mouse, a finger and the keyboard.

import { button, element, fill, number } from "./dom.js";

const [INK, MAIN, FAINT, LATE, GRID] = ["#1f2933", "#1d5c8f", "#5c6b79", "#c2500a", "#e6eaee"];
const SCENARIOS = [[LATE, [8, 4]], ["#2a7f4f", [10, 3, 2, 3]], ["#7b4aa3", [2, 3]], ["#8a6d00", [5, 2]], ["#b03060", [14, 4]]];
const DAY = 86400;

const dated = (days, parts) => new Date(days * DAY * 1000).toLocaleDateString("en-GB", { timeZone: "UTC", ...parts });
const short = (ticks) => ticks.map((tick) => tick?.toLocaleString("en", { notation: ticks.at(-1) >= 1e4 ? "compact" : "standard", maximumSignificantDigits: 3 }) ?? "");

const shade = ({ role }, { stroke }, band) => stroke + (role === "scenario" ? "1a" : ["29", "47"][band]);

function styles(lines, isCrowded) {
  let scenario = 0;
  return lines.map(({ role }) => {
    if (role === "reported" || role === "incomplete") {
      const stroke = role === "reported" ? INK : LATE;
      return { stroke, paths: () => null, points: { show: true, size: isCrowded ? 3 : 5, stroke, fill: role === "reported" ? stroke : "#fff" } };
    }
    const [stroke, dash] = role === "scenario" ? SCENARIOS[scenario++ % SCENARIOS.length] : [MAIN];
    return { stroke, dash, width: role === "forecast" ? 2.5 : 2, spanGaps: true, points: { show: false } };
  });
}

// A band that soars where little is known would flatten the lines, so it runs off the top instead.
function heights(chart, plot, isLog) {
  const [first, last] = plot.series[0].idxs;
  const among = (columns) => columns.flatMap((column) => column.slice(first, last + 1)).filter((value) => value !== null && (!isLog || value > 0));
  const lines = among(chart.lines.map(({ values }) => values)).concat(chart.level ?? []);
  const all = lines.concat(among(chart.lines.flatMap(({ bands }) => Object.values(bands).flat())));
  const [least, most] = [Math.min, Math.max].map((pick) => (values) => values.reduce((a, b) => pick(a, b), values[0] ?? 1));
  if (isLog) return [Math.max(least(all), least(lines) / 10) * 0.8, most(all) * 1.2];
  return [Math.min(0, least(lines)), Math.min(most(all), 3 * most(lines)) * 1.05 || 1];
}

function plotted(chart, frame, { isLog = false, isSmall = false, onCursor = () => {} }) {
  const scale = chart.has_dates ? DAY : 1;
  const [data, bands] = [[chart.days.map((day) => day * scale)], []];
  const series = [{}, ...styles(chart.lines, isSmall || chart.days.filter((day) => day >= chart.first_shown).length > 150)];
  data.push(...chart.lines.map(({ values }) => (isLog ? values.map((value) => (value > 0 ? value : null)) : values)));
  for (const [place, line] of chart.lines.entries()) {
    for (const [index, ends] of Object.values(line.bands).entries()) {
      bands.push({ series: [data.length + 1, data.length], fill: shade(line, series[place + 1], index) });
      data.push(...ends.map((end) => (isLog ? end.map((value) => (value === null ? null : Math.max(value, 1e-6))) : end)));
      series.push(...ends.map(() => ({ stroke: "#0000", width: 0.01, spanGaps: true, points: { show: false } })));
    }
  }
  const axis = { stroke: FAINT, font: `${isSmall ? 11 : 13}px system-ui, sans-serif`, grid: { stroke: GRID, width: 1 }, ticks: { show: false } };
  const dates = (plot, ticks) => {
    const isLong = plot.scales.x.max - plot.scales.x.min > 200 * DAY;
    return ticks.map((tick) => dated(tick / DAY, isLong ? { month: "short", year: "numeric" } : { day: "numeric", month: "short" }));
  };
  const level = (plot) => {
    const y = plot.valToPos(chart.level, "y", true);
    plot.ctx.fillStyle = FAINT;
    for (let x = 0; x < plot.bbox.width; x += 12) plot.ctx.fillRect(plot.bbox.left + x, y, 6, devicePixelRatio);
  };
  const size = () => ({ width: frame.clientWidth, height: isSmall ? 130 : Math.min(320, 0.7 * frame.clientWidth) });
  const plot = new uPlot({
    ...size(),
    series,
    bands,
    padding: [8, 24, 0, 0],
    legend: { show: false },
    cursor: { show: !isSmall, y: false, points: { show: false } },
    tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC"),
    scales: { x: { time: chart.has_dates, min: chart.first_shown * scale, max: data[0].at(-1) }, y: { distr: isLog ? 3 : 1, range: (own) => heights(chart, own, isLog) } },
    axes: [
      { ...axis, size: 28, space: 75, ...(chart.has_dates && { values: dates }) },
      { ...axis, size: isSmall ? 44 : 52, values: (_, ticks) => short(ticks) },
    ],
    hooks: { setCursor: [(own) => onCursor(own.cursor.idx)], draw: chart.level == null ? [] : [level] },
  }, data, fill(frame));
  const resizing = new ResizeObserver(() => frame.clientWidth && frame.clientWidth !== plot.width && plot.setSize(size()));
  resizing.observe(frame);
  plot.hooks.destroy = [() => resizing.disconnect()];
  return plot;
}

// It is drawn once it is nearly in sight, so that a page of many regions opens as soon as one of few.
function whenInSight(frame, draw) {
  const watcher = new IntersectionObserver((entries) => {
    if (!entries.some((entry) => entry.isIntersecting)) return;
    watcher.disconnect();
    draw();
  }, { rootMargin: "600px" });
  watcher.observe(frame);
}

function key(chart) {
  const entry = (label, kind, style) => {
    const mark = element("span", { className: `mark ${kind}` });
    Object.assign(mark.style, style);
    return element("li", {}, mark, label);
  };
  const own = styles(chart.lines);
  return element("ul", { className: "key" }, chart.lines.map(({ label, role, bands }, index) => [
    entry(label, role, { color: own[index].stroke }),
    ...Object.keys(bands).map((name, band) => entry(name, "band", { background: shade({ role }, own[index], band) })),
  ]));
}

function reading(chart, row) {
  const parts = chart.lines.filter(({ values }) => values[row] !== null).map(({ label, values, bands }) => {
    const [low, high] = Object.values(bands)[0] ?? [];
    return `${label} ${number(values[row])}${low?.[row] == null ? "" : ` (${number(low[row])} to ${number(high[row])})`}`;
  });
  const day = chart.has_dates ? dated(chart.days[row], { day: "numeric", month: "long", year: "numeric" }) : `Time ${chart.days[row]}`;
  return `${day}: ${parts.join("; ") || "nothing reported"}`;
}

export function chartOf(chart) {
  let [plot, row] = [null, chart.days.length - 1];
  const readout = element("p", { className: "aside readout", ariaLive: "polite" }, "Point at the chart, or use the arrow keys, to read its values.");
  const frame = element("div", { className: "chart", tabIndex: 0, role: "img", ariaLabel: `A chart of ${chart.title}. The arrow keys read its values, and plus and minus zoom.` });
  const log = element("input", { type: "checkbox", onchange: draw });

  function draw() {
    const before = plot && { min: plot.scales.x.min, max: plot.scales.x.max };
    plot?.destroy();
    plot = plotted(chart, frame, { isLog: log.checked, onCursor: (index) => index == null || fill(readout, reading(chart, (row = index))) });
    if (before) plot.setScale("x", before);
    plot.over.onpointerdown = plot.over.onpointermove = (event) => event.pointerType === "touch" && plot.setCursor({ left: event.offsetX, top: 1 });
  }

  function show(width) {
    const [times, { min, max }] = [plot.data[0], plot.scales.x];
    const span = Math.min(Math.max(width ?? max - min, times[Math.min(4, times.length - 1)] - times[0]), times.at(-1) - times[0]);
    const first = Math.min(Math.max(times[row] - span / 2, times[0]), times.at(-1) - span);
    if (width || times[row] < min || times[row] > max) plot.batch(() => plot.setScale("x", { min: first, max: first + span }));
  }

  const zoom = (factor) => plot && show(factor * (plot.scales.x.max - plot.scales.x.min));
  frame.onkeydown = (event) => {
    const move = { ArrowLeft: -1, ArrowRight: 1, PageUp: -7, PageDown: 7, Home: -Infinity, End: Infinity }[event.key];
    const factor = { "+": 0.5, "=": 0.5, "-": 2 }[event.key];
    if (!plot || event.ctrlKey || event.metaKey || event.altKey || !(move || factor)) return;
    event.preventDefault();
    if (factor) return zoom(factor);
    row = Math.min(Math.max(row + move, 0), chart.days.length - 1);
    show();
    plot.setCursor({ left: plot.valToPos(plot.data[0][row], "x"), top: 1 });
  };
  whenInSight(frame, draw);
  const tools = element("div", { className: "tools" }, button("Zoom in", () => zoom(0.5)), button("Zoom out", () => zoom(2)), element("label", {}, "Log scale", log));
  const caption = element("figcaption", {}, element("strong", {}, chart.title), chart.unit && element("span", { className: "aside" }, ` ${chart.unit}`));
  return element("figure", {}, caption, frame, key(chart), readout, tools);
}

export function smallCharts(charts, addressOf) {
  const card = (chart) => {
    const frame = element("div", { className: "chart small", role: "img", ariaLabel: `A chart of ${chart.title}` });
    whenInSight(frame, () => plotted(chart, frame, { isSmall: true }));
    return element("figure", {}, element("figcaption", {}, element("a", { href: addressOf(chart.title) }, chart.title)), frame);
  };
  return [key(charts[0]), element("div", { className: "multiples" }, charts.map(card))];
}
