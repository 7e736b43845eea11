// Draws the page from sweeps.json. Whatever comes from there goes into the page as text, never as HTML.
"use strict";

const FAILED = "#c62828";
const COLOURS = ["#1f77b4", "#ff7f0e", "#2ca02c", "#9467bd", "#8c564b", "#e377c2", "#17becf", "#bcbd22", "#555555"];
const DASHES = ["none", "6 3", "2 3"];
const HEAT = [[0, 0, 4], [50, 10, 94], [120, 28, 109], [188, 55, 84], [237, 105, 37], [251, 182, 26], [252, 255, 164]];

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat(Infinity).filter(Boolean));
  return node;
}
const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const count = (number) => number.toLocaleString("en");
const short = (number) => String(Number(number.toPrecision(3)));
const cut = (text, most) => (text.length > most ? "…" + text.slice(1 - most) : text);
const colour = (number) => COLOURS[number % COLOURS.length];

function duration(seconds) {
  const whole = Math.ceil(seconds), minutes = Math.floor(whole / 60);
  if (minutes >= 60) return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  return minutes ? `${minutes} min ${whole % 60} s` : `${whole} s`;
}

function bar({ done, failed, total }, doneColour) {
  const part = (number, fill) => html("div", { style: `width: ${(100 * number) / total}%; background: ${fill}` });
  return html("div", { class: "bar" }, part(done, doneColour), part(failed, FAILED));
}

function heading(sweep) {
  const pace = [
    sweep.rate && `${short(sweep.rate)} trials/s`,
    sweep.seconds_left && `${duration(sweep.seconds_left)} left`,
    sweep.state === "running" && `${count(sweep.workers)} worker${sweep.workers === 1 ? "" : "s"}`,
    sweep.activity,
    sweep.reason,
    ["stopped", "died"].includes(sweep.state) && "submit again to go on",
  ];
  return [
    html("h2", { class: "name" }, sweep.name),
    html("span", { class: `state ${sweep.state}` }, sweep.state),
    html("span", { class: "quiet" }, ` ${sweep.store}`),
    html("p", { class: "counts" },
      html("b", { class: "done" }, count(sweep.done)), " done, ",
      html("b", { class: sweep.failed ? "failed bad" : "failed" }, count(sweep.failed)), " failed, of ",
      html("b", { class: "total" }, count(sweep.total)), " trials",
      pace.filter(Boolean).map((text) => ` · ${text}`)),
    bar(sweep, "#1a7f37"),
  ];
}

function methods(listed = []) {
  const rows = listed.map((method, number) => [
    html("span", {}, html("span", { style: `color: ${colour(number)}` }, "● "), method.name),
    bar(method, colour(number)),
    html("span", {}, `${count(method.done)} / ${count(method.total)}`, method.failed && `, ${count(method.failed)} failed`),
  ]);
  return rows.length ? [html("h3", {}, "Methods"), html("div", { class: "methods" }, rows)] : [];
}

function failures([causes = [], more = 0]) {
  const rows = causes.map((cause) => html("div", { class: "failure" },
    html("pre", {}, `${count(cause.count)} × ${cause.error}`), html("div", { class: "quiet" }, `such as ${cause.example}`)));
  const rest = more && html("p", { class: "quiet" }, `${count(more)} more causes are in distoi status --json.`);
  return rows.length ? [html("h3", {}, "Failures"), rows, rest] : [];
}

function roundTicks(low, high) {
  const rough = (high - low) / 5, unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough), first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, at) => (first + at) * step);
}

function panel(plot, { title, series }, [low, high]) {
  const width = plot.panels.length > 1 ? 400 : 560, height = 290, left = 54, right = width - 14, top = 24, bottom = height - 44;
  const places = plot.is_numeric ? plot.x.map(plot.is_log ? Math.log : Number) : plot.x.map((_, at) => at);
  const first = places[0], span = places.at(-1) - first, inset = plot.is_numeric ? 18 : 50;
  const x = (at) => (span ? left + inset + ((places[at] - first) / span) * (right - left - 2 * inset) : (left + right) / 2);
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
  const text = (atX, atY, words, more = {}) => svg("text", { x: atX, y: atY, "text-anchor": "middle", ...more }, words);
  const grid = roundTicks(low, high).map((value) => [
    svg("line", { x1: left, x2: right, y1: y(value), y2: y(value), stroke: "#e6e6e6" }),
    text(left - 6, y(value) + 4, String(Number(value.toPrecision(6))), { "text-anchor": "end" }),
  ]);
  let lastLabel = -Infinity;
  const labels = plot.x.map((value, at) => {
    if (x(at) - lastLabel < (plot.is_numeric ? 42 : 95)) return null;
    lastLabel = x(at);
    return text(x(at), bottom + 17, plot.is_numeric ? short(value) : cut(value, 14));
  });
  const curves = series.map((points, number) => {
    const held = points.map((point, at) => point && [x(at), ...point]).filter(Boolean), stroke = colour(number);
    const dashes = DASHES[Math.floor(number / COLOURS.length) % DASHES.length];
    const line = held.map(([at, mean]) => `${at},${y(mean)}`).join(" ");
    return [
      plot.is_numeric && svg("polyline", { points: line, stroke, fill: "none", "stroke-width": 1.6, "stroke-dasharray": dashes }),
      held.map(([at, mean, deviation, trials]) => [
        svg("line", { x1: at, x2: at, y1: y(mean - deviation), y2: y(mean + deviation), stroke }),
        svg("circle", { cx: at, cy: y(mean), r: 3.5, fill: stroke },
          svg("title", {}, `${plot.methods[number]}: ${short(mean)} ± ${short(deviation)} in ${count(trials)} trials`)),
      ]),
    ];
  });
  return svg("svg", { width, height }, grid, labels, curves,
    svg("rect", { x: left, y: top, width: right - left, height: bottom - top, fill: "none", stroke: "#999" }),
    text((left + right) / 2, 16, cut(title, 50)),
    text((left + right) / 2, height - 6, plot.x_name),
    text(-(top + bottom) / 2, 13, plot.y_name, { transform: "rotate(-90)" }));
}

function results(plot) {
  const points = plot ? plot.panels.flatMap((one) => one.series.flat()).filter(Boolean) : [];
  if (!points.length) return [];
  const low = Math.min(...points.map(([mean, deviation]) => mean - deviation));
  const high = Math.max(...points.map(([mean, deviation]) => mean + deviation));
  const margin = 0.06 * (high - low) || 1;
  return [
    html("h3", {}, "Results so far ", html("span", { class: "quiet" }, plot.caption)),
    html("div", { class: "row" }, plot.panels.map((one) => panel(plot, one, [low - margin, high + margin]))),
  ];
}

function canvas({ rows, columns, levels }) {
  const node = html("canvas", { width: columns, height: rows }), pixels = new ImageData(columns, rows);
  [...atob(levels)].forEach((level, at) => {
    const place = (level.charCodeAt(0) / 256) * (HEAT.length - 1), below = Math.floor(place);
    const mixed = HEAT[below].map((value, part) => value + (place - below) * (HEAT[below + 1][part] - value));
    pixels.data.set([...mixed, 255], 4 * at);
  });
  node.getContext("2d").putImageData(pixels, 0, 0);
  return node;
}

function images(latest) {
  if (!latest?.shown.length) return [];
  const figures = latest.shown.map((one) =>
    html("figure", {}, one.planes.map(canvas), html("figcaption", { class: "quiet" }, one.caption)));
  return [
    html("h3", {}, "Latest images ", html("span", { class: "quiet" }, latest.caption)),
    html("div", { class: "row" }, figures),
  ];
}

// A part is drawn again only when its own data change, so that text in the others can be selected.
const PARTS = {
  heading: [heading, ({ plot, images, methods, failures, ...rest }) => rest],
  methods: [methods, (sweep) => sweep.methods],
  failures: [failures, (sweep) => [sweep.failures, sweep.more_failures]],
  results: [results, (sweep) => sweep.plot],
  images: [images, (sweep) => sweep.images],
};

function newCard() {
  const part = (name) => html("div", { "data-part": name });
  return html("section", { class: "sweep" }, part("heading"), part("methods"), part("failures"),
    html("div", { class: "pictures" }, part("results"), part("images")));
}

function show(sweeps) {
  const list = document.getElementById("sweeps");
  while (list.children.length > sweeps.length) list.lastChild.remove();
  sweeps.forEach((sweep, at) => {
    const card = list.children[at] ?? list.appendChild(newCard());
    for (const node of card.querySelectorAll("[data-part]")) {
      const [draw, pick] = PARTS[node.dataset.part], data = pick(sweep), text = JSON.stringify(data);
      if (node.drawn !== text) {
        node.replaceChildren();
        filled(node, {}, draw(data)).drawn = text;
      }
    }
  });
}

async function refresh() {
  const notice = document.getElementById("notice");
  let sweeps = null;
  try {
    sweeps = await (await fetch("sweeps.json?pictures")).json();
    notice.textContent = sweeps.length ? "" : "No sweep has been submitted to this scheduler.";
  } catch {
    notice.textContent = "The scheduler has closed, or cannot be reached. These are the last figures that it gave.";
  }
  setTimeout(refresh, 1000);
  if (sweeps) show(sweeps);
}

document.title = "Sweeps · Dask";
refresh();
