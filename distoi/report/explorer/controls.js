// The tabs, the controls and the filters, and drawing anew when one of them changes.

const FIRST_METHODS = 6, LONGEST_LIST = 500;
const byId = id => document.getElementById(id);

// Text is only ever added as text.
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function swatch(place) {
  const made = element("span", { className: "swatch" });
  made.style.background = colourOf(place);
  return made;
}

function labelled(label, input) {
  input.setAttribute("aria-label", label);
  return element("label", {}, element("span", {}, label), input);
}

function dropDown(label, values, nameOf, value, set) {
  const list = element("select", {}, ...values.map(one => element("option", { selected: one === value }, nameOf(one))));
  list.onchange = () => redraw(set(values[list.selectedIndex]));
  return labelled(label, list);
}

function field(label, properties, set) {
  const input = element("input", properties);
  input.onchange = () => redraw(set(input.value.trim()));
  return labelled(label, input);
}

function controlFor(control) {
  const { label, values, nameOf, value } = control;
  if (values) return dropDown(label, values, nameOf, value, chosen => (control.value = chosen));
  return field(label, { type: "number", step: "any", value }, text => (control.value = Number(text)));
}

function filterFor(setting) {
  const { label, values, filter } = setting, words = OPTIONS.includes(setting) ? [BEST, EACH] : [ALL];
  const nameOf = one => (Number.isInteger(one) ? String(values[one] ?? "") : `(${one})`);
  if (values.length <= LONGEST_LIST) return dropDown(label, [...words, ...values.keys()], nameOf, filter, one => (setting.filter = one));
  const properties = { placeholder: nameOf(words[0]), value: Number.isInteger(filter) ? nameOf(filter) : "" };
  return field(label, properties, text => {
    const code = values.findIndex(value => String(value) === text);
    setting.filter = !text ? words[0] : code < 0 ? values.length : code; // a value that is not there selects nothing
  });
}

const pictures = [...document.querySelectorAll("#pictures figure")].map(figure => ({ title: figure.dataset.title, figure }));
const views = [curves, againstTime, convergence, maps, effects, images, ...pictures].filter(Boolean);
const isPlane = maps && MAP_AXES.slice(0, 2).every(({ isNumeric, values }) => isNumeric && values.length > 3);
let view = pictures.find(({ title }) => title === "Gallery") ?? (ofKind("searched").length ? effects : isPlane ? maps : curves);
let drawing = Promise.resolve(), onPage = [], waiting = 0;

const tabs = views.map(one => element("button", { role: "tab", onclick: () => redraw((view = one)) }, one.title));
const boxes = sweep.methods.map(({ place }) => element("input", { type: "checkbox", checked: place < FIRST_METHODS, onchange: () => redraw() }));
const ticking = (text, checked) => element("button", { onclick: () => redraw(boxes.forEach(box => (box.checked = checked))) }, text);
byId("tabs").append(...tabs);
byId("methods").append(
  ...sweep.methods.map(({ name, place }) => element("label", {}, boxes[place], swatch(place), name)),
  ...(boxes.length > 2 ? [ticking("all", true), ticking("none", false)] : []),
);

function showControls(values, free) {
  const focused = document.activeElement?.getAttribute("aria-label");
  const controls = Object.values(view.controls).filter(control => control.isShown?.(values) ?? true);
  const filtered = [...ofKind("problem"), ...OPTIONS, SEED].filter(one => !free.includes(one) && one.values.length > 1);
  byId("controls").replaceChildren(...controls.map(controlFor));
  byId("filters").replaceChildren(...filtered.map(filterFor));
  [...byId("steering").querySelectorAll("[aria-label]")].find(input => input.getAttribute("aria-label") === focused)?.focus();
}

async function show() {
  for (const drawn of onPage.splice(0)) {
    Bokeh.documents.splice(Bokeh.documents.indexOf(drawn.model.document), 1);
    drawn.model.document.clear();
  }
  tabs.forEach((tab, at) => tab.setAttribute("aria-selected", views[at] === view));
  for (const { figure } of pictures) figure.hidden = figure !== view.figure;
  if ((byId("steering").hidden = Boolean(view.figure))) return;

  const values = Object.fromEntries(Object.entries(view.controls).map(([name, { value }]) => [name, value]));
  const free = view.free(values).filter(Boolean), methods = sweep.methods.filter(({ place }) => boxes[place].checked);
  showControls(values, free);
  const { plots, notes, key = [] } = view.draw(values, methods, free);
  const said = [
    !plots.length && "There is nothing to draw for this selection.",
    methods.length < boxes.length && `${methods.length} of ${boxes.length} methods are ticked.`,
    ...notes,
    ...sweep.omissions,
  ];
  byId("notes").textContent = said.filter(Boolean).join(" ");
  byId("key").replaceChildren(...key.map(({ name, place }) => element("span", {}, swatch(place), name)));
  const places = plots.map(() => element("div"));
  byId("plots").replaceChildren(...places);
  onPage = await Promise.all(plots.map((plot, at) => Bokeh.Plotting.show(plot, places[at])));
}

// Bokeh draws in steps, so one drawing waits for the last.
function redraw() {
  byId("explorer").setAttribute("aria-busy", Boolean(++waiting));
  drawing = drawing.then(show).catch(error => {
    byId("notes").textContent = `This could not be drawn: ${error.message}`;
    console.error(error);
  }).then(() => byId("explorer").setAttribute("aria-busy", Boolean(--waiting)));
}

redraw();
