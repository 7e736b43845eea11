// Selections and statistics. A trial is a position in the sweep's columns.

const sweep = await unpacked(JSON.parse(document.getElementById("trials").textContent));

// A filter is one of these, or the code of a value. A trial has the code -1 where a setting has no effect on it.
const ALL = "all", BEST = "best", EACH = "each";
const FAILED = sweep.outcomes.indexOf("failed");

const ofKind = (...kinds) => sweep.settings.filter(setting => kinds.includes(setting.kind));
const OPTIONS = ofKind("option", "point"), [SEED] = ofKind("seed");

function grouped(trials, keyOf) {
  const groups = new Map();
  for (const trial of trials) {
    const key = keyOf(trial);
    if (groups.has(key)) groups.get(key).push(trial);
    else groups.set(key, [trial]);
  }
  return groups;
}

const trialsOfMethod = grouped(sweep.method.keys(), trial => sweep.method[trial]);
sweep.methods.forEach((method, place) => Object.assign(method, { place, trials: trialsOfMethod.get(place) }));
for (const setting of sweep.settings) {
  // The bootstrap's first value is the data as they were measured.
  setting.filter = OPTIONS.includes(setting) ? BEST : setting.name === "bootstrap" ? 0 : ALL;
}

// The method's trials that pass the filters of all the settings but those that are `free`.
function selected(method, free) {
  let trials = method.trials;
  for (const { filter, codes } of sweep.settings.filter(setting => !free.includes(setting))) {
    const code = filter === BEST ? codes[method.leader] : filter;
    if (Number.isInteger(code) && code !== -1) trials = trials.filter(trial => codes[trial] === code || codes[trial] < 0);
  }
  return trials;
}

// Pairs of a value's code and its trials. A trial on which the setting has no effect stands at every value.
function along(trials, setting) {
  const groups = grouped(trials, trial => setting.codes[trial]), idle = groups.get(-1) ?? [];
  const pairs = setting.values.map((_, code) => [code, (groups.get(code) ?? []).concat(idle)]);
  return pairs.filter(([, members]) => members.length);
}

const mean = values => values.reduce((sum, value) => sum + value, 0) / values.length;
const least = values => values.reduce((low, value) => (value < low ? value : low), Infinity);
const most = values => values.reduce((high, value) => (value > high ? value : high), -Infinity);

function quantile(values, share) {
  const sorted = Float64Array.from(values).sort(), place = share * (sorted.length - 1), below = Math.floor(place);
  return sorted[below] + (place - below) * (sorted[Math.ceil(place)] - sorted[below]);
}

// One seed gives related data in all the problems, so its mean over them is one observation.
function summary(trials, valueOf) {
  const valued = trials.filter(trial => Number.isFinite(valueOf(trial)));
  const bySeed = [...grouped(valued, trial => SEED.codes[trial]).values()].map(own => mean(own.map(valueOf)));
  const middle = mean(bySeed), error = Math.sqrt(mean(bySeed.map(one => (one - middle) ** 2)) / (bySeed.length - 1));
  return { mean: middle, error, count: valued.length, lacking: trials.length - valued.length };
}

// A method's settings in the order of the ranking, each with one of its trials and the summary of them all.
function candidates(trials, figure) {
  const groups = [...grouped(trials, trial => sweep.candidate[trial])].sort(([first], [second]) => first - second);
  return groups.map(([, own]) => ({ trial: own[0], trials: own, ...summary(own, trial => figure.values[trial]) }));
}

function settingsText(trial, settings) {
  const effective = settings.filter(({ codes }) => codes[trial] >= 0);
  return effective.map(({ name, values, codes }) => `${name}=${values[codes[trial]]}`).join(" ");
}

const nameOf = trial =>
  `${sweep.methods[sweep.method[trial]].name} ${settingsText(trial, ofKind("option", "point", "searched"))}`.trim();
const short = number => (Number.isFinite(number) ? String(Number(number.toPrecision(4))) : "none");
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

function scoreText({ mean, error, count, lacking }) {
  const spread = Number.isFinite(error) ? ` ± ${Number(error.toPrecision(2))}` : "";
  return `${short(mean)}${spread} from ${counted(count, "trial")}${lacking ? `, and ${lacking} without` : ""}`;
}

function lackingText(trials, valueOf) {
  const failed = trials.filter(trial => sweep.outcome[trial] === FAILED).length;
  const blank = trials.filter(trial => !Number.isFinite(valueOf(trial))).length - failed;
  const parts = [failed && `${failed.toLocaleString("en")} failed`, blank && `${blank.toLocaleString("en")} with no finite value`];
  return failed || blank ? `Of ${counted(trials.length, "trial")}, left out: ${parts.filter(Boolean).join(" and ")}.` : "";
}
