// Elements and wording. Whatever comes from data becomes a text node or an attribute's value, and never markup.
"use strict";

/** `kind` is a tag and its classes, as in "p.muted". Properties may come before the children. */
function el(kind, ...children) {
  const [tag, ...classes] = kind.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  if (children[0]?.constructor === Object) Object.assign(node, children.shift());
  return fill(node, children);
}

/** Children that are null, false or empty are left out. */
function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter(Boolean));
  return node;
}

function card(title, remark, ...children) {
  return el("section.card", el("header", el("h2", title), remark && el("span.muted.small", remark)), children);
}

function notice(title, ...advice) {
  return el("div.notice", el("strong", title), el("p.muted", advice));
}

function facts(pairs) {
  return el("dl.facts", pairs.filter(Boolean).map(([name, value]) => [el("dt", name), el("dd", value)]));
}

/** Rows of `{name, size, text, tone}`. With a negative size among them, the bars start from a line inside. */
function bars(rows, full = 0) {
  const sizes = rows.map((row) => row.size);
  const low = Math.min(0, ...sizes);
  const range = Math.max(full, ...sizes) - low || 1;
  return el("div.bars", rows.map(({ name, size, text, tone }) => {
    const bar = el("i");
    bar.style.marginLeft = `${(100 * (Math.min(size, 0) - low)) / range}%`;
    bar.style.width = `${(100 * Math.abs(size)) / range}%`;
    bar.style.background = `var(--${tone})`;
    return [el("span", name), el("span.track", bar), el("span.number", text)];
  }));
}

function whole(number) {
  return number.toLocaleString("en");
}

function counted(number, noun) {
  return `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
}

function amount(value, unit, digits = 3) {
  if (unit === "share") return `${amount(100 * value, "value", digits)}%`;
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-5)) return value.toExponential(digits - 1).replace(/\.?0+e/, "e");
  const precision = size >= 1000 && size < 1e6 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return value.toLocaleString("en", { notation: size >= 1e6 ? "compact" : "standard", ...precision }).replace("-", "−");
}

function signed(ratio) {
  const size = Math.abs(100 * ratio);
  const text = size < 100 ? size.toFixed(1) : amount(size, "value");
  return (text === "0.0" ? "" : ratio > 0 ? "+" : "−") + text;
}

function chance(probability) {
  return probability > 0.99 ? ">99%" : probability < 0.01 ? "<1%" : `${Math.round(100 * probability)}%`;
}

/** Periods are shown on their own clock, whatever the browser's, so they are read as UTC and without any offset. */
function seconds(period) {
  return Date.parse(period.includes("T") ? `${period.slice(0, 19)}Z` : period) / 1000;
}

function dated(period) {
  const time = period.includes("T") ? { hour: "2-digit", minute: "2-digit" } : {};
  const parts = { day: "numeric", month: "short", year: "numeric", timeZone: "UTC", ...time };
  return new Date(1000 * seconds(period)).toLocaleString("en-GB", parts);
}

/** A name isolated from its surroundings, so that right-to-left text in it cannot reorder them. */
function named(text) {
  return el("bdi", text);
}

function capitalised(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** With `link`, each tag leads to the address that it gives. */
function chips(tags, link) {
  return Object.entries(tags).map(([name, value]) => {
    const text = [el("bdi.muted", name), " ", named(value)];
    return link ? el("a.chip", { href: link(name, value), title: name }, text) : el("span.chip", text);
  });
}
