// Up to five series on one chart. The address holds them, and the list remembers the choice.
"use strict";

const MOST_COMPARED = 5;
const COMPARED_TONES = ["accent", "local", "signal-1", "signal-3", "signal-2"];
const PERIODS_A_YEAR = { hour: 8760, day: 365, week: 52, month: 12, quarter: 4, year: 1 };
let compared = [];

function withIds(path, ids, ...others) {
  return address(path, [...ids.map((id) => ["id", id]), ...others]);
}

/** The bar under the list, which leads to the comparison of the ticked series. `redraw` is called when they change. */
function compareTray(redraw) {
  const clear = () => { compared = []; redraw(); };
  return compared.length > 0 && el("div.tray",
    el("span", `${compared.length} of ${MOST_COMPARED} chosen`),
    el("button", { onclick: clear }, "Clear"),
    el("a.button.primary", { href: withIds("#/compare", compared) }, "Compare"));
}

function compareBox(series, redraw) {
  const onchange = ({ target }) => {
    compared = target.checked ? [...compared, series] : compared.filter((id) => id !== series);
    redraw();
  };
  return el("input", { type: "checkbox", value: series, ariaLabel: `Compare ${series}`, onchange });
}

function syncCompareBoxes(root) {
  for (const box of root.querySelectorAll("input[type=checkbox]")) {
    box.checked = compared.includes(box.value);
    box.disabled = !box.checked && compared.length >= MOST_COMPARED;
  }
}

/** A search whose results each add a series to the comparison. */
function seriesAdder(linkWith, signal) {
  const results = el("div.chips");
  let [asking, typing] = [new AbortController(), null];
  const search = (text) => follow(address("api/trends", { search: text, limit: 8 + compared.length }), 60, asking.signal, ({ trends }) => {
    const others = trends.filter(({ series }) => !compared.includes(series));
    fill(results, others.map(({ series }) => el("a.chip", { href: linkWith(series) }, "+ ", named(series))), !others.length && "No other series matches.");
  }, ({ message }) => fill(results, message));
  const stop = () => {
    asking.abort();
    clearTimeout(typing);
  };
  const oninput = ({ target }) => {
    stop();
    asking = new AbortController();
    fill(results);
    if (target.value.trim()) typing = setTimeout(search, 200, target.value);
  };
  signal.addEventListener("abort", stop);
  return el("div.adder", el("input", { type: "search", placeholder: "Add a series", ariaLabel: "Add a series", maxLength: 256, oninput }), results);
}

/** The mean size of the last year's values, or else of all, which an index makes 100. */
function indexBase({ history, frequency }) {
  const meanSize = (values) => {
    const known = values.filter((value) => value !== null);
    return known.reduce((sum, value) => sum + Math.abs(value), 0) / known.length;
  };
  return meanSize(history.slice(-PERIODS_A_YEAR[frequency])) || meanSize(history) || 1;
}

/** `pictures` have the `number` and `tone` that tell them apart. */
function comparisonChart(pictures, indexed) {
  const periods = [...new Set(pictures.flatMap((picture) => picture.periods))].sort();
  const [lines, pins] = [[], []];
  for (const picture of pictures) {
    const { series, number, tone, history, forecast } = picture;
    const [scale, now] = [indexed ? 100 / indexBase(picture) : 1, history.length - 1];
    const placed = (values, first) => {
      const byPeriod = new Map(values.map((value, at) => [picture.periods[first + at], value === null ? null : scale * value]));
      return periods.map((period) => byPeriod.get(period) ?? null);
    };
    const shared = { label: series, tone, number, spanGaps: Boolean(picture.weekdays) };
    const [past, ahead] = [placed(history, 0), placed([history[now], ...forecast], now)];
    lines.push({ ...shared, values: past }, { ...shared, values: ahead, dash: [4, 3], width: 2, joins: periods.indexOf(picture.as_of), unlisted: true });
    // Each line carries its number at its end and at two places that differ from line to line.
    const known = [...periods.keys()].filter((at) => (past[at] ?? ahead[at]) !== null);
    for (const part of [0.06 * number, 0.4 + 0.06 * number, 1]) {
      const at = known[Math.round(part * (known.length - 1))];
      pins.push({ number, tone, period: periods[at], value: past[at] ?? ahead[at] });
    }
  }
  pins.sort((one, other) => one.value - other.value); // So that those which crowd each other stack in their lines' order.
  const now = Math.max(...pictures.map((picture) => periods.indexOf(picture.as_of)));
  const unit = indexed ? "value" : pictures[0].unit;
  return timeChart({ label: "The series compared", periods, unit, height: innerWidth < 700 ? 280 : 380, lines, pins, now });
}

function comparisonTable(answers, linkWithout) {
  const head = el("tr", el("th", { colSpan: 2 }, "Series"), standingHeads((name) => name), el("th"));
  return el("table", el("thead", head), el("tbody", answers.map((answer) => el("tr",
    el("td.lead", pin(answer.number, answer.tone)),
    nameCell(answer),
    standingCells(answer),
    el("td.lead", el("a.remove", { href: linkWithout(answer.series), ariaLabel: `Remove ${answer.series}`, title: "Remove" }, "×"))))));
}

function comparison(signal, parameters) {
  const asked = [...new Set(parameters.getAll("id").filter(Boolean))];
  const ids = (compared = asked.slice(0, MOST_COMPARED));
  const ownValues = parameters.get("scale") === "values";
  const link = (chosen, values = ownValues) => withIds("#/compare", chosen, ...(values ? [["scale", "values"]] : []));
  const adder = ids.length < MOST_COMPARED && seriesAdder((series) => link([...ids, series]), signal);
  if (!ids.length) return [adder, el("div.card", notice("Nothing to compare yet", "Search for a series, or tick some in the list of trends."))];

  const render = ({ series }) => {
    const answers = series.map((answer, at) => ({ ...answer, number: at + 1, tone: COMPARED_TONES[at] }));
    const pictures = answers.filter((answer) => !answer.error).map(withoutClosedDays);
    const oneUnit = new Set(pictures.map(({ unit }) => unit)).size === 1;
    const indexed = !(ownValues && oneUnit);
    const actions = el("span.actions",
      oneUnit ? el("a.button.scale", { href: link(ids, indexed) }, indexed ? "Show own values" : "Show as an index") : "Shares and counts can only be compared as an index.",
      el("a.button.download", { href: withIds("api/series.csv", pictures.map((picture) => picture.series)), download: "" }, "Download CSV"));
    const title = indexed ? "Index: each series' last year averages 100" : "Own values";
    return el("div.stack",
      pictures.length > 0 && card(title, actions, comparisonChart(pictures, indexed)),
      el("section.card.trends", comparisonTable(answers, (id) => link(ids.filter((other) => other !== id)))));
  };
  const tooMany = asked.length > ids.length && el("p.problem", `Only the first ${MOST_COMPARED} series are compared.`);
  return [tooMany, adder, keep(el("div"), withIds("api/compare", ids), 10, signal, render)];
}
