// The dashboard's pages, and which of them an address shows.
"use strict";

const view = document.getElementById("view");
let [shownPage, leaving, update] = [null, new AbortController(), null];
let lastList = "#/";

function alertFeed(limit, signal, kind) {
  let known = null;
  return keep(el("div"), address("api/alerts", { limit }), 2, signal, ({ alerts }) => {
    const items = alerts.map((alert) => {
      const item = alertItem(alert, seriesLink(alert.series));
      item.classList.toggle("fresh", known !== null && !known.has(alert.id));
      return item;
    });
    known = new Set(alerts.map((alert) => alert.id));
    if (items.length) return el(`ol.alerts.${kind}`, items);
    return notice("No alerts yet", "They appear here as they are raised. A backfill raises none.");
  });
}

function modelFacts({ model, bundle, lag }, inFull) {
  const published = bundle && new Date(1000 * bundle.published).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });
  const training = bundle?.training;
  const about = facts([
    ["Model", model],
    ["Bundle", bundle ? el("code", bundle.id) : "None: the built-in model serves"],
    bundle && ["Published", published],
    inFull && training && ["Trained on", `${whole(training.series)} series, ${dated(training.first)} to ${dated(training.last)}`],
    inFull && bundle && ["Signals", bundle.signals.join(", ") || "None"],
    ["Lag", `${counted(lag, "record")} on this worker`],
  ]);
  const scores = Object.entries(bundle?.scores ?? {}).sort(([, one], [, other]) => one - other);
  const rows = scores.map(([name, size]) => ({ name, size, text: size.toFixed(3), tone: name === model ? "accent" : "faint" }));
  return [
    about,
    rows.length > 0 && [el("h3", "Forecast error"), bars(rows), el("p.muted.small", `MASE on ${bundle.validation || "held-out periods"}. Lower is better.`)],
    inFull && !bundle && el("p.muted", el("code", "hybridcast train --publish"), " trains a bundle and hands it to the workers."),
  ];
}

function modelCard(signal, inFull) {
  return card("Serving now", null, keep(el("div"), "api/status", 3, signal, (status) => modelFacts(status, inFull)));
}

function titled(title, remark, ...children) {
  document.title = `${title} · hybridcast`;
  return el("div.stack", el("header", el("h1", title), el("p.muted", remark)), children);
}

function trendsPage(signal) {
  const [trends, show] = trendsCard(signal);
  const alerts = card("Live alerts", el("a", { href: "#/alerts" }, "See all"), alertFeed(5, signal, "brief"));
  update = (parameters) => {
    lastList = address("#/", parameters);
    show(parameters);
  };
  return titled("Trends", "Ranked by expected growth: the forecast against the same periods a year earlier.",
    el("div.with-aside", trends, el("aside.stack", modelCard(signal, false), alerts)));
}

function seriesPage(signal, parameters) {
  const id = parameters.get("id") ?? "";
  document.title = `${id} · hybridcast`;
  const render = (picture) => seriesView(picture, (name, value) => address("#/", { [TAG + name]: value }));
  return [el("a.back", { href: lastList }, "← Trends"), keep(el("div"), address("api/series", { id }), 5, signal, render)];
}

function alertsPage(signal) {
  return titled("Alerts", "The latest 200, as they are raised.", el("section.card", alertFeed(200, signal, "spread")));
}

function modelPage(signal) {
  return titled("Model", "What makes the forecasts, and how it scored before it was published.", el("div.narrow", modelCard(signal, true)));
}

function route() {
  const [, path, query] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/s);
  const parameters = new URLSearchParams(query);
  const page = new Map([["series", seriesPage], ["alerts", alertsPage], ["model", modelPage]]).get(path) ?? trendsPage;
  if (page !== shownPage || !update) { // The list stays in place while its filters change, and so keeps the focus.
    leaving.abort();
    [shownPage, leaving, update] = [page, new AbortController(), null];
    fill(view, page(leaving.signal, parameters));
    dropDetachedCharts();
    scrollTo(0, 0);
  }
  update?.(parameters);
  const section = page === alertsPage || page === modelPage ? `#/${path}` : "#/";
  for (const link of document.querySelectorAll(".top nav a")) link.ariaCurrent = link.hash === section ? "page" : null;
}

function showHealth(tone, text, warning) {
  Object.assign(document.getElementById("health"), { className: `health ${tone}`, textContent: text });
  Object.assign(document.getElementById("obstacle"), { hidden: !warning, textContent: warning ?? "" });
}

follow("api/status", 3, new AbortController().signal, ({ obstacle, lag }) => {
  if (obstacle) showHealth("slow", "Paused", `This worker is ${obstacle.replaceAll("`", "")}, so forecasts may be behind.`);
  else showHealth(lag ? "slow" : "well", lag ? `${amount(lag, "value")} behind` : "Live");
}, () => showHealth("lost", "Offline"));
addEventListener("hashchange", route);
route();
