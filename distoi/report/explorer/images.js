// The view of one trial's data: its truth, and each method's image.

const held = sweep.images, heldAt = new Map([...held.trials].map((trial, at) => [trial, at]));
const pixelStarts = [0];
held.heights.forEach((height, at) => pixelStarts.push(pixelStarts[at] + height * held.widths[at]));

const SHADES = 4096;
const stretched = (label, power) => ({
  label,
  palette: Array.from({ length: SHADES }, (_, at) => sweep.inferno[Math.round(255 * (at / (SHADES - 1)) ** power)]),
});
const STRETCHES = [stretched("linear", 1), stretched("square root", 0.5)];

function imagePlot(title, picture, pixel, scale, size) {
  const [rows, columns] = [held.heights[picture], held.widths[picture]];
  const levels = held.levels.subarray(pixelStarts[picture], pixelStarts[picture + 1]);
  const values = Float32Array.from(levels, level => held.peaks[picture] * (level / 255) ** 2);
  // On the sky, East is to the left of the central pixel. On a grid, rows count downwards.
  const [left, bottom] = pixel ? [(Math.floor(columns / 2) + 0.5) * pixel, -(Math.floor(rows / 2) + 0.5) * pixel] : [-0.5, rows - 0.5];
  const [width, height] = [columns * (pixel ?? 1), rows * (pixel ?? 1)], side = size.width - 70, longest = Math.max(rows, columns);
  const axes = pixel ? [{ label: "East (mas)" }, { label: "North (mas)" }] : [{ label: "" }, { label: "" }];
  const plot = newPlot(title, ...axes, size, {
    width: null,
    height: null,
    frame_width: Math.round((side * columns) / longest),
    frame_height: Math.round((side * rows) / longest),
    x_range: [left, pixel ? left - width : left + width],
    y_range: [bottom, pixel ? bottom + height : bottom - height],
    toolbar_location: null,
  });
  const image = Bokeh.require("core/util/ndarray").ndarray(values, { dtype: "float32", shape: [rows, columns] });
  const source = new Bokeh.ColumnDataSource({ data: { image: [image] } });
  const place = { x: pixel ? left - width : left, y: pixel ? bottom : bottom - height, dw: width, dh: height };
  plot.image({ image: { field: "image" }, ...place, color_mapper: scale, source }).name = title;
  return plot;
}

const images = {
  title: "Images",
  controls: {
    figure: figureChoice,
    pick: choice("Trial", [{ label: "median", share: 0.5 }, { label: "best", share: 0 }, { label: "worst", share: 1 }]),
    stretch: choice("Colours", held.pixel ? [...STRETCHES].reverse() : STRETCHES),
  },
  free: () => [],
  draw({ figure, pick, stretch }, methods, free) {
    const notes = [], { series } = seriesOf(methods, free, notes), isHeld = trial => heldAt.has(trial);
    const merit = trial => (Number.isNaN(figure.values[trial]) ? -Infinity : figure.sign * figure.values[trial]);
    const picked = trials => trials.filter(isHeld).sort((first, second) => merit(second) - merit(first) || 0);
    const ranked = series.map(one => picked(one.trials)).find(trials => trials.length) ?? [];
    const chosen = ranked[Math.round(pick.share * (ranked.length - 1))];
    const done = series.flatMap(one => one.trials).filter(trial => sweep.outcome[trial] !== FAILED);
    const unheld = done.filter(trial => !isHeld(trial)).length;
    if (unheld) {
      const remedy = "The store has them all, in `reconstruction`.";
      notes.push(`Of ${counted(done.length, "image")} in this selection, ${unheld.toLocaleString("en")} did not fit in the page. ${remedy}`);
    }
    if (chosen === undefined) return { plots: [], notes };

    const onSameData = series.map(one => one.trials.filter(trial => sweep.pair[trial] === sweep.pair[chosen]));
    const shown = onSameData.map(own => (own.includes(chosen) ? chosen : picked(own)[0]));
    const truth = held.truth[heldAt.get(chosen)], pixelOf = trial => held.pixel?.[heldAt.get(trial)];
    const size = panelSize(3, shown.length + (truth >= 0) > 3 ? 4 : 3);
    const scaleOf = picture => colourScale(stretch.palette, 0, held.peaks[truth >= 0 ? truth : picture]);
    const plots = truth >= 0 ? [imagePlot("truth", truth, pixelOf(chosen), scaleOf(truth), size)] : [];
    shown.forEach((trial, at) => {
      const { name } = series[at], picture = held.image[heldAt.get(trial)];
      if (trial === undefined) {
        const hasFailed = onSameData[at].some(one => sweep.outcome[one] === FAILED);
        return notes.push(`${name} ${hasFailed ? "failed" : "has no image here"} on these data.`);
      }
      const title = `${clipped(name, 18)}: ${figure.name} ${short(figure.values[trial])}`;
      plots.push(imagePlot(title, picture, pixelOf(trial), scaleOf(picture), size));
      if (nameOf(trial) !== name) notes.push(`Shown: ${nameOf(trial)}.`);
    });
    const data = settingsText(chosen, [...ofKind("problem"), SEED]), leader = sweep.methods[sweep.method[chosen]].name;
    const scale = truth >= 0 ? "The colours run from 0 to the truth's peak" : "The colours run from 0 to each image's peak";
    const said = `${data}: the ${pick.label} of ${counted(ranked.length, "trial")} of ${leader}. ${scale}.`;
    return { plots, notes: [said, ...notes, "Set the filters to see any other trial."] };
  },
};
