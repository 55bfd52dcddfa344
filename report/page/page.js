// What all the scripts share. They are joined into one, with this first.
"use strict";
const $ = (selector) => document.querySelector(selector);
const all = (selector) => [...document.querySelectorAll(selector)];
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

const data = JSON.parse($("#data").textContent);
const frame = $("#network figure");
const picture = $("#network figure svg");
const nodes = all(".nodes > g");
const links = all(".links > line");
picture.style.setProperty("--unit", data.unit);
