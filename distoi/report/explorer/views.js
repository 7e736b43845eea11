// Each view has its own controls, says which settings it leaves `free` of their filters, and draws the chosen methods.
// It returns its plots, the sentences that go beneath them, and a key where its colours are not those of the methods.

const MOST_PANELS = 24, MOST_SERIES = 40, MOST_CELLS = 20_000, MOST_NUMBERED_SIDE = 12, BINS = 8;

const choice = (label, values, nameOf = value => value.label) => ({ label, values, nameOf, value: values[0] });
const optional = (label, none, values, nameOf) => choice(label, [null, ...values], one => (one ? nameOf(one) : none));
const figureChoice = choice("Figure", sweep.figures);
const valuesOf = figure => trial => figure.values[trial];

function upTo(limit, items, noun, notes) {
  if (items.length > limit) notes.push(`Only ${limit} of ${items.length} ${noun} are drawn. Narrow the selection for the others.`);
  return items.slice(0, limit);
}

// Numbers make better axes than names, and a problem's settings better ones than a method's.
const asAxis = setting => 4 * !setting.isNumeric + 2 * (setting.kind !== "problem") + (setting.name !== "ratio");
const AXES = ofKind("problem", "option").sort((first, second) => asAxis(first) - asAxis(second));

// One for each method, and for each value of an option whose filter asks for that.
function seriesOf(methods, free, notes) {
  const splitting = OPTIONS.filter(option => option.filter === EACH && !free.includes(option));
  const all = methods.flatMap(method => {
    const parts = grouped(selected(method, free), trial => settingsText(trial, splitting));
    return [...parts].map(([text, trials]) => ({ name: `${method.name} ${text}`.trim(), place: method.place, trials }));
  });
  const series = upTo(MOST_SERIES, all, "curves", notes);
  if (splitting.length) series.forEach((one, place) => (one.place = place));
  return { series, key: splitting.length ? series : [] };
}

function pairedWith(method, figure, free) {
  const splitting = free.filter(setting => setting.kind === "option");
  const keyOf = (trial, isIdle) => [sweep.pair[trial], ...splitting.map(one => (isIdle(one) ? -1 : one.codes[trial]))].join();
  const trials = selected(method, free), lacks = one => trials.every(trial => one.codes[trial] < 0);
  const idle = new Set(splitting.filter(lacks)), isIdle = one => idle.has(one), base = new Map();
  for (const [key, own] of grouped(trials, trial => keyOf(trial, isIdle))) base.set(key, mean(own.map(valuesOf(figure))));
  return trial => figure.values[trial] - base.get(keyOf(trial, isIdle));
}

const curves = {
  title: "Curves",
  controls: {
    figure: figureChoice,
    across: choice("Against", [...AXES, SEED]),
    panels: optional("A panel for each", "(one panel)", AXES, setting => setting.label),
    base: optional("Less that of", "(no method)", sweep.methods, method => method.name),
  },
  free: ({ across, panels }) => [across, panels],
  draw({ figure, across, panels, base }, methods, free) {
    const notes = ["Means, with their standard errors over the seeds."];
    const { series, key } = seriesOf(methods, free, notes), trials = series.flatMap(one => one.trials);
    const valueOf = base ? pairedWith(base, figure, free) : valuesOf(figure), x = settingAxis(across);
    const facets = panels && panels !== across ? upTo(MOST_PANELS, along(trials, panels), "panels", notes) : [[]];
    const drawn = facets.map(([facet]) =>
      series.map(one => {
        const own = one.trials.filter(trial => facet === undefined || [facet, -1].includes(panels.codes[trial]));
        const points = along(own, across).map(([code, members]) => ({ code, ...summary(members, valueOf) }));
        return points.filter(point => point.count);
      }),
    );
    const label = base ? `${figure.label} less that of ${clipped(base.name, 24)}` : figure.label;
    const ends = drawn.flat(2).flatMap(({ mean, error }) => [mean - error, mean + error]);
    const y = numberAxis(label, drawn.flat(2).map(point => point.mean), ends);
    const plots = facets.map(([facet], panel) => {
      const title = facet === undefined ? "" : `${panels.label} = ${panels.values[facet]}`;
      const plot = newPlot(title, x, y, panelSize(facets.length));
      series.forEach(({ name, place }, at) => {
        const color = colourOf(place), points = drawn[panel][at];
        const rows = points.map(point => ({ x: x.at(point.code), y: point.mean, tip: `${name}: ${scoreText(point)}` }));
        const bars = points.map(({ code, mean, error }) => ({ x0: x.at(code), x1: x.at(code), y0: mean - error, y1: mean + error }));
        draw(plot, "segment", bars.filter(bar => bar.y0 > (y.isLog ? 0 : -Infinity)), { color, name: `error ${name}` });
        drawLine(plot, rows, { color, line_dash: across.isNumeric ? "solid" : "dotted" });
        draw(plot, "scatter", rows, { color, marker: markerOf(place), size: 8, name });
      });
      return plot;
    });
    return { plots, key, notes: [...notes, base && "Each difference is taken on the same data.", lackingText(trials, valueOf)] };
  },
};
curves.controls.panels.value = AXES.slice(1).find(one => one.kind === "problem" && !one.isNumeric && one.values.length <= 6) ?? null;

const againstTime = {
  title: "Against time",
  controls: { figure: figureChoice, cost: choice("Against", sweep.figures) },
  free: () => OPTIONS,
  draw({ figure, cost }, methods, free) {
    const trials = methods.map(method => selected(method, free));
    const points = trials.map(own =>
      candidates(own, figure)
        .map(one => {
          const x = summary(one.trials, valuesOf(cost)).mean;
          return { x, y: one.mean, tip: `${nameOf(one.trial)}: ${scoreText(one)}; ${cost.name} ${short(x)}` };
        })
        .filter(({ x, y }) => Number.isFinite(x + y)),
    );
    const all = points.flat().sort((first, second) => cost.sign * (second.x - first.x)), front = [];
    for (const point of all) if (!front.length || figure.sign * (point.y - front.at(-1).y) > 0) front.push(point);
    const [x, y] = [[cost, "x"], [figure, "y"]].map(([{ label }, key]) => numberAxis(label, all.map(point => point[key])));
    const plot = newPlot("", x, y, panelSize(1));
    drawLine(plot, front, { color: "#b5bac2", name: "front" });
    methods.forEach(({ name, place }, at) => {
      draw(plot, "scatter", points[at], { color: colourOf(place), marker: markerOf(place), size: 10, fill_alpha: 0.7, name });
    });
    const said = "The means of each method at each of its settings. The line joins those that no other beats in both.";
    return { plots: [plot], notes: [said, lackingText(trials.flat(), valuesOf(figure))] };
  },
};
againstTime.controls.cost.value = sweep.figures.find(figure => figure.name === "seconds") ?? sweep.figures[0];

function storedCurve(curve) {
  const rowOf = new Map([...curve.trials].map((trial, row) => [trial, row])), steps = [...curve.steps];
  return {
    label: curve.name,
    across: "step",
    said: "Medians and quartiles over the trials. One that has ended keeps its last value.",
    of(trials) {
      const rows = trials.map(trial => rowOf.get(trial)).filter(row => row !== undefined);
      return steps.map((x, at) => {
        const values = rows.map(row => curve.values[row * steps.length + at]).filter(Number.isFinite);
        return { x, y: quantile(values, 0.5), y1: quantile(values, 0.25), y2: quantile(values, 0.75) };
      });
    },
    omitted(trials) {
      const lacking = trials.filter(trial => !rowOf.has(trial)).length;
      const thinned = steps.length < curve.length ? `The page has ${steps.length} of the ${curve.length} steps. ` : "";
      return thinned + (lacking ? `Of ${counted(trials.length, "trial")}, ${lacking} failed or did not fit in the page.` : "");
    },
  };
}

const bestSoFar = point => ({
  label: `best ${sweep.figures[0].label} so far`,
  across: "point of the search",
  said: "The best mean among a search's points so far. A point with failures does not count, and a method with no search is level.",
  free: [point],
  of(trials) {
    const [figure] = sweep.figures;
    let best = NaN;
    return along(trials, point).map(([code, own]) => {
      const { mean, lacking } = summary(own, valuesOf(figure));
      if (!lacking && !(figure.sign * (mean - best) <= 0)) best = mean;
      return { x: point.values[code], y: best };
    });
  },
});

const convergedBy = iterations => ({
  label: "share of trials that have converged",
  across: "iterations",
  isLog: true,
  said: "A trial that failed or met a limit never counts as converged. Each method counts iterations in its own way.",
  of(trials) {
    const counts = trials.filter(trial => sweep.outcomes[sweep.outcome[trial]] === "converged").map(valuesOf(iterations));
    const ended = [...grouped(counts.filter(count => count > 0), count => count)].sort(([first], [second]) => first - second);
    let sum = 0;
    return ended.flatMap(([x, same]) => [{ x, y: sum / trials.length }, { x, y: (sum += same.length) / trials.length }]);
  },
});

const PROGRESS = [
  ...sweep.curves.map(storedCurve),
  ...ofKind("point").map(bestSoFar),
  ...sweep.figures.filter(figure => figure.name === "iterations").map(convergedBy),
];

const convergence = PROGRESS.length && {
  title: "Convergence",
  controls: { progress: choice("Curve", PROGRESS) },
  free: ({ progress }) => progress.free ?? [],
  draw({ progress }, methods, free) {
    const notes = [progress.said], { series, key } = seriesOf(methods, free, notes);
    const lines = series.map(({ trials }) => progress.of(trials).filter(({ y }) => Number.isFinite(y)));
    const y = numberAxis(progress.label, lines.flat().map(row => row.y), lines.flat().flatMap(({ y1, y2 }) => [y1, y2]));
    const plot = newPlot("", { label: progress.across, isLog: progress.isLog }, y, panelSize(1));
    series.forEach(({ name, place }, at) => {
      const bands = lines[at].filter(row => "y1" in row).map(({ x, y1, y2 }) => ({ x, y1, y2 })), color = colourOf(place);
      draw(plot, "varea", bands, { fill_color: color, fill_alpha: 0.15 });
      draw(plot, "line", lines[at].map(({ x, y }) => ({ x, y, tip: `${name}: ${short(y)} at ${x}` })), { color, line_width: 2, name });
    });
    const without = series.filter((_, at) => !lines[at].length).map(one => one.name);
    notes.push(without.length && `No such curve: ${without.join(", ")}.`, progress.omitted?.(series.flatMap(one => one.trials)));
    return { plots: [plot], key, notes };
  },
};

const MAP_AXES = [...ofKind("searched"), ...AXES].sort((first, second) => second.isNumeric - first.isNumeric);

// A search's points lie on no grid, so they are dots.
function mapCells(trials, x, y, isSearched) {
  if (!isSearched) return along(trials, x).flatMap(([across, own]) => along(own, y).map(([up, cell]) => [across, up, cell]));
  const placed = trials.filter(trial => x.codes[trial] >= 0 && y.codes[trial] >= 0);
  const cells = grouped(placed, trial => x.codes[trial] * y.values.length + y.codes[trial]);
  return [...cells.values()].map(cell => [x.codes[cell[0]], y.codes[cell[0]], cell]);
}

const maps = MAP_AXES.length > 1 && {
  title: "Maps",
  controls: {
    figure: figureChoice,
    across: choice("Across", MAP_AXES),
    up: { ...choice("Up", MAP_AXES), value: MAP_AXES[1] },
    isShare: choice("Colour", [false, true], isShare => (isShare ? "share better than the threshold" : "mean")),
    threshold: { label: "Threshold", value: sweep.threshold, isShown: ({ isShare }) => isShare },
  },
  free: ({ across, up }) => [across, up, ...([across, up].some(one => one.kind === "searched") ? ofKind("point") : [])],
  draw({ figure, across, up, isShare, threshold }, chosen, free) {
    const notes = [isShare ? "A trial that failed counts as worse than the threshold." : "Means over the trials in each cell."];
    const isSearched = [across, up].some(one => one.kind === "searched"), methods = upTo(MOST_PANELS, chosen, "methods", notes);
    const valueOf = isShare ? trial => Number(figure.sign * (figure.values[trial] - threshold) > 0) : valuesOf(figure);
    const [x, y] = [across, up].map(setting => settingAxis(setting, !isSearched || !setting.isNumeric));
    const trials = methods.map(method => selected(method, free));
    const cells = trials.map(own =>
      upTo(MOST_CELLS, mapCells(own, across, up, isSearched), "cells", notes).map(([column, row, cell]) => {
        const score = summary(cell, valueOf), place = `${across.name}=${across.values[column]} ${up.name}=${up.values[row]}`;
        return { x: x.at(column), y: y.at(row), value: score.mean, tip: `${place}: ${scoreText(score)}` };
      }),
    );
    const values = cells.flat().map(cell => cell.value).filter(Number.isFinite);
    const [low, high] = isShare || !values.length ? [0, 1] : [least(values), most(values)];
    const label = isShare ? `share with ${figure.name} ${figure.sign > 0 ? "above" : "below"} ${threshold}` : figure.label;
    const shown = methods.map(({ name }, at) => [name, cells[at]]).filter(([, own]) => own.length);
    const plots = shown.map(([name, own]) => {
      const size = panelSize(shown.length), plot = newPlot(name, x, y, size), scale = colourScale(sweep.viridis, low, high);
      const fill_color = { field: "value", transform: scale };
      if (isSearched) draw(plot, "scatter", own, { fill_color, line_color: "#505660", size: 13, name });
      else draw(plot, "rect", own, { fill_color, line_color: null, width: 1, height: 1, name });
      if (!isSearched && across.values.length <= (size.width - 140) / 32 && up.values.length <= MOST_NUMBERED_SIDE) {
        const numbers = own.filter(({ value }) => Number.isFinite(value)).map(({ x, y, value }) => ({
          x, y,
          text: isShare ? `${Math.round(100 * value)}%` : String(Number(value.toPrecision(Math.abs(value) < 1 ? 1 : 3))),
          text_color: value > low + 0.6 * (high - low) ? "black" : "white",
        }));
        draw(plot, "text", numbers, { text_align: "center", text_baseline: "middle", text_font_size: "11px" });
      }
      addColourBar(plot, scale, label);
      return plot;
    });
    const without = methods.filter((_, at) => !cells[at].length).map(method => method.name);
    notes.push(without.length && `No trial with both settings: ${without.join(", ")}.`);
    return { plots, notes: [...notes, !isShare && lackingText(trials.flat(), valueOf)] };
  },
};

// At each value where there are few, and else in bins that hold equal numbers of points.
function medians(rows) {
  const sorted = [...rows].sort((first, second) => first.x - second.x), byValue = grouped(sorted, row => row.x);
  const bins = byValue.size <= 2 * BINS ? byValue : grouped(sorted.keys(), at => Math.floor((BINS * at) / sorted.length));
  return [...bins.values()].map(bin => {
    const members = bins === byValue ? bin : bin.map(at => sorted[at]);
    return { x: quantile(members.map(row => row.x), 0.5), y: quantile(members.map(row => row.y), 0.5) };
  });
}

const effects = ofKind("option", "searched").length && {
  title: "Options",
  controls: { figure: figureChoice },
  free: () => OPTIONS,
  draw({ figure }, methods, free) {
    const notes = ["A dot is the mean at one of a method's settings, and a cross one that lacks some trials. A line is their median, and the ring marks the first in the ranking."];
    const trials = methods.map(method => selected(method, free));
    const panels = methods.flatMap((method, at) => {
      const points = candidates(trials[at], figure).filter(point => point.count);
      const varied = ofKind("searched", "option").filter(({ codes }) => new Set(points.map(({ trial }) => codes[trial])).size > 1);
      return varied.map(option => ({ method, option, isAlone: varied.length === 1, points: points.filter(({ trial }) => option.codes[trial] >= 0) }));
    });
    const y = numberAxis(figure.label, panels.flatMap(({ points }) => points.map(point => point.mean)));
    const plots = upTo(MOST_PANELS, panels, "panels", notes).map(({ method, option, isAlone, points }) => {
      const x = settingAxis(option), plot = newPlot(method.name, x, y, panelSize(panels.length)), color = colourOf(method.place);
      const rowOf = point => ({ x: x.at(option.codes[point.trial]), y: point.mean });
      const rows = points.map(point => ({ ...rowOf(point), marker: point.lacking ? "x" : "circle", tip: `${nameOf(point.trial)}: ${scoreText(point)}` }));
      const leader = points.filter(({ trial }) => sweep.candidate[trial] === sweep.candidate[method.leader]);
      // A line through single points would show the other options' effects as this one's.
      const trend = medians(rows);
      if (isAlone || trend.length < rows.length) drawLine(plot, trend, { color: "#30343a", line_dash: option.isNumeric ? "solid" : "dotted", name: "median" });
      draw(plot, "scatter", rows, { color, size: 7, fill_alpha: 0.55, name: option.name });
      draw(plot, "scatter", leader.map(rowOf), { line_color: "#30343a", fill_color: null, size: 16, line_width: 2 });
      return plot;
    });
    const without = methods.filter(method => !panels.some(panel => panel.method === method)).map(method => method.name);
    notes.push(without.length && `No option varies among the finished trials of: ${without.join(", ")}.`, lackingText(trials.flat(), valuesOf(figure)));
    return { plots, notes };
  },
};
