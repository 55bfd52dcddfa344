// What all the scripts share. They are joined into one, with this first.
"use strict";
const $ = (selector) => document.querySelector(selector);
const all = (selector) => [...document.querySelectorAll(selector)];
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

const frame = $("#network figure");
const picture = $("#network figure svg");
let data, nodes, links;

// A report loads one drawing. The live page loads a new one whenever the plan changes.
function load(drawingData) {
  data = drawingData;
  nodes = all(".nodes > g");
  links = all(".links > line");
  picture.style.setProperty("--unit", data.unit);
  loadLabels();
  loadArrows();
  loadCamera();
  loadRounds();
  loadViews();
}

// The same words as `format_rate` in units.py.
function formatRate(value, digits = 5) {
  const rounded = Number(value.toPrecision(digits));
  if (!data.rateUnit) return String(rounded);
  const power = clamp(Math.floor(Math.log10(rounded) / 3), 0, 5);
  const number = Number((rounded / 1000 ** power).toPrecision(digits));
  return `${number} ${["", "k", "M", "G", "T", "P"][power]}${data.rateUnit}`;
}

function element(name, words = "", className = "") {
  return Object.assign(document.createElement(name), { textContent: words, className });
}
