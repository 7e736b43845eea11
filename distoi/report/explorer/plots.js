// What the views share of Bokeh.

const COLOURS = [
  "#0b63b6", "#e26a00", "#14934c", "#c9243f", "#7b4bc4", "#7a4a21",
  "#d653b0", "#00a3b4", "#8f9400", "#30343a", "#f0b400", "#8fa9e8",
];
const MARKERS = ["circle", "square", "diamond", "triangle", "inverted_triangle", "hex", "star"];
const MOST_TICKS = 14;

// Past the list, each hue is a golden angle from the last, so none comes twice.
const colourOf = place => COLOURS[place] ?? `hsl(${(137.508 * place) % 360}, 65%, ${30 + 12 * (place % 3)}%)`;
const markerOf = place => MARKERS[place % MARKERS.length];

// Bokeh would read text between $$, \( or \[ as mathematics.
const plain = text => String(text).replace(/[$\\]/g, "$&\u200b");
const clipped = (text, length) => (text.length > length ? `${text.slice(0, length - 1)}…` : text);

// An axis has a label, and may have isLog, a range, or `ticks` if its positions only count names.
// Panels that share one have the same range, which also holds the `ends` of their bars.
function numberAxis(label, values, ends = []) {
  const finite = values.filter(Number.isFinite), isLog = least(finite) > 0 && most(finite) > 100 * least(finite);
  const places = finite.concat(ends).map(isLog ? Math.log : Number).filter(Number.isFinite);
  if (!places.length) return { label };
  const low = least(places), high = most(places), margin = 0.06 * (high - low || Math.abs(high) || 1);
  return { label, isLog, range: [low - margin, high + margin].map(isLog ? Math.exp : Number) };
}

function settingAxis(setting, isCounted = !setting.isNumeric) {
  const { label, values, isLog } = setting;
  if (isCounted) return { label, ticks: values.map(String), range: [-0.5, values.length - 0.5], at: code => code };
  return { label, isLog, at: code => values[code] };
}

function newPlot(title, x, y, { width, height }, more = {}) {
  const plot = Bokeh.Plotting.figure({
    title: plain(clipped(title, Math.floor(width / 7.5))),
    width,
    height,
    x_axis_label: plain(x.label),
    y_axis_label: plain(y.label),
    x_axis_type: x.isLog ? "log" : "linear",
    y_axis_type: y.isLog ? "log" : "linear",
    tools: "pan,box_zoom,reset,save",
    ...(x.range && { x_range: x.range }),
    ...(y.range && { y_range: y.range }),
    ...more,
  });
  plot.toolbar.logo = null;
  plot.toolbar.autohide = true;
  for (const [[axis], { ticks }, room] of [[plot.xaxes, x, width - 120], [plot.yaxes, y, Infinity]]) {
    if (!axis) continue;
    axis.axis_label_text_font_style = "normal";
    if (!ticks) continue;
    const places = [...ticks.keys()].filter(at => at % Math.ceil(ticks.length / MOST_TICKS) === 0);
    const labels = places.map(at => [at, plain(clipped(ticks[at], 22))]);
    axis.ticker = new Bokeh.FixedTicker({ ticks: places });
    axis.major_label_overrides = new Map(labels);
    if (7 * labels.length * most(labels.map(([, text]) => text.length)) > room) axis.major_label_orientation = 0.7;
  }
  return plot;
}

// Draws a row of `rows` as each glyph. Their keys that are not given in `style` are the glyph's fields.
function draw(plot, glyph, rows, style) {
  if (!rows.length) return;
  const data = Object.fromEntries(Object.keys(rows[0]).map(key => [key, rows.map(row => row[key])]));
  const fields = Object.fromEntries(Object.keys(data).filter(key => key !== "tip" && key !== "value").map(key => [key, { field: key }]));
  const { name, ...look } = style;
  const renderer = plot[glyph]({ ...fields, ...look, source: new Bokeh.ColumnDataSource({ data }) });
  renderer.name = name ?? null;
  if (data.tip) plot.add_tools(new Bokeh.HoverTool({ renderers: [renderer], tooltips: "@tip", visible: false }));
}

const drawLine = (plot, rows, style) => draw(plot, "line", rows.map(({ x, y }) => ({ x, y })), { line_width: 2, ...style });

function colourScale(palette, low, high) {
  return new Bokeh.LinearColorMapper({ palette, low, high: high > low ? high : low + 1, nan_color: "#ddd" });
}

function addColourBar(plot, scale, label) {
  const style = { width: 10, padding: 4, title_text_font_style: "normal" };
  plot.add_layout(new Bokeh.ColorBar({ color_mapper: scale, title: plain(label), ...style }), "right");
}

// Of each of `count` panels, in rows that fill the page's width.
function panelSize(count, columns = count === 4 ? 2 : Math.min(count, 3)) {
  const room = document.getElementById("plots").clientWidth - 20;
  const width = Math.floor(room / Math.max(Math.min(columns, Math.floor(room / 280)), 1));
  return { width: Math.min(width, 900), height: count === 1 ? 460 : count === 2 ? 420 : 330 };
}
