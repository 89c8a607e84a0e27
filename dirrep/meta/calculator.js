// The directional Bonferroni test of pasted studies. Python supplies the rules and the sentences.
const root = document.currentScript.parentElement;
const part = (selector) => root.querySelector(selector);
const data = JSON.parse(part('[type="application/json"]').textContent);
const { pasted, scale, r: rSlider, alpha: alphaSlider } = part("form").elements;

// log P(Z ≥ z): by Taylor's series near 0, and by Laplace's continued fraction in the tail.
function logTail(z) {
  if (z < 0) return Math.log1p(-Math.exp(logTail(-z)));
  const logDensity = -(z * z + Math.log(2 * Math.PI)) / 2;
  let value = z;
  for (let k = 150; k > 0; k--) value = z + (z < 2 ? (value * z * z) / (2 * k + 1) : k / value);
  return z < 2 ? Math.log(0.5 - value * Math.exp(logDensity)) : logDensity - Math.log(value);
}

function formatP(log) {
  if (log === -Infinity) return "<1e-308";
  const power = log < -700 ? Math.floor(log / Math.LN10) : 0;
  const [digits, carry] = (power ? 10 ** (log / Math.LN10 - power) : Math.exp(log)).toExponential(3).split("e");
  if (power) return `${digits}e${BigInt(power) + BigInt(carry)}`;
  return carry < -4 ? `${+digits}e-${carry.slice(1).padStart(2, 0)}` : `${+`${digits}e${carry}`}`;
}

// For each direction: its z-scores from the strongest down, the log p-value for every r, and its count.
function directions(studies, alpha, words) {
  return [1, -1].map((sign, i) => {
    const z = studies.map((s) => sign * s.z).sort((a, b) => b - a || 0);
    const logs = z.map((each, k) => Math.min(0, logTail(each) + Math.log(z.length - k)));
    return { z, logs, side: words[i], count: [...logs, 0].findIndex((log) => Math.exp(log) > alpha / 2) };
  });
}

function add(parent, tag, attributes = {}, text = "") {
  const space = tag === "svg" || parent instanceof SVGElement ? "2000/svg" : "1999/xhtml";
  const node = document.createElementNS(`http://www.w3.org/${space}`, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function drawForest({ studies, scale }, passes) {
  const shown = (y) => (scale === "ratio" ? Math.exp(y) : y);
  const short = (value) => (isFinite(value) ? `${+value.toPrecision(3)}` : `${value}`).replace("-", "−");
  const ends = (y, se) => [y - data.paste.z95 * se, y + data.paste.z95 * se];
  const centre = ({ y }) => (scale === "z" ? Math.max(-12, Math.min(12, y)) : y); // or one would flatten the rest
  const limits = [0, ...studies.flatMap((s) => ends(centre(s), s.se))];
  const [low, high] = [Math.min(...limits), Math.max(...limits)];
  const x = (y) => `${6 + (88 * (y - low)) / (high - low)}%`;
  const body = part("tbody");
  const row = (label, estimate, z, kind) => {
    const line = add(body, "tr", { class: kind });
    const cells = [label, "", estimate, z].map((text) => add(line, "td", {}, text));
    return add(cells[1], "svg", { "aria-hidden": true });
  };
  body.replaceChildren();
  root.dataset.scale = scale;
  for (const s of studies) {
    const limitsRead = "lower" in s ? [s.lower, s.upper] : ends(s.y, s.se);
    const estimate = scale === "z" ? "" : `${short(s.estimate)} (${limitsRead.map(short).join(" to ")})`;
    const svg = row(s.label, estimate, Math.abs(s.z) < 100 ? s.z.toFixed(2).replace("-", "−") : short(s.z), passes(s.z) ? (s.z > 0 ? "up" : "down") : "");
    const [x1, x2] = ends(centre(s), s.se).map(x);
    add(svg, "line", { class: "zero", x1: x(0), x2: x(0), y1: "0%", y2: "100%" });
    add(svg, "line", { x1, x2, y1: "50%", y2: "50%" });
    add(svg, "circle", { cx: x(centre(s)), cy: "50%", r: 4 });
  }
  const axis = row("", "", "", "axis");
  const roundest = (size) => [5, 2, 1].map((step) => step * 10 ** Math.floor(Math.log10(size))).find((tick) => tick <= size);
  const tick = (end) => Math.sign(end) * (scale === "ratio" ? Math.log(roundest(Math.exp(Math.abs(end)))) : roundest(Math.abs(end)));
  const ticks = [low, high].map(tick).filter((y) => Math.abs(y) > (high - low) / 5);
  add(axis, "line", { x1: "0%", x2: "100%", y1: 1, y2: 1 });
  for (const y of [0, ...ticks]) {  // labels lean outwards, or on a phone −0.5 and 0 read as −0.50
    add(axis, "line", { x1: x(y), x2: x(y), y1: 1, y2: 6 });
    add(axis, "text", { x: x(y), y: 20, dx: -6 * Math.sign(y), "text-anchor": ["end", "middle", "start"][Math.sign(y) + 1] }, short(shown(y)));
  }
}

function show(read) {
  const n = read.studies.length, alpha = data.levels[alphaSlider.value], r = Math.min(wantedR, n);
  Object.assign(rSlider, { max: n, value: r });
  for (const [slider, text] of [[rSlider, `${r} of ${n}`], [alphaSlider, alpha]]) {
    slider.nextElementSibling.textContent = text;
    slider.setAttribute("aria-valuetext", text);
  }
  const ratio = read.scale === "ratio" || read.measure.kind === "logarithm";
  const both = directions(read.studies, alpha, ratio ? ["above 1", "below 1"] : ["positive", "negative"]);
  const [strong, weak] = [...both].sort((a, b) => b.z[r - 1] - a.z[r - 1] || 0);
  const [more, fewer] = [...both].sort((a, b) => b.count - a.count);
  const rule = data.rules[data.which[n][r - 1]];
  const logP = (factor) => Math.min(0, strong.logs[r - 1] + Math.log(factor));
  const fields = {
    r, alpha, side: strong.side,
    subject: `the ${read.measure.name ?? (ratio ? "ratio" : "effect")}`,
    studies: `${n} ${read.unit ?? "study"}${n > 1 ? "s" : ""}`.replace("ys", "ies"),
    p: `p = ${formatP(logP(rule.factor))}`.replace("= <", "< "),
    confidence: `${+(100 * (1 - alpha)).toPrecision(10)}%`,
  };
  const rejected = Math.exp(logP(rule.factor)) <= alpha;
  const keys = [!rejected ? "test, none" : strong.z[r - 1] === weak.z[r - 1] ? "test, tied" : "test"];
  if (rejected && Math.exp(weak.logs[r - 1]) <= alpha / 2) keys.push("conflict");
  part(".conclusion").textContent = keys.map((key) => fill(data.answers[key], fields)).join(" ");
  part(".reason").textContent = rule.reason;
  part(".methods").textContent = fill(rule.methods, fields);
  part(".counts").textContent = fill(data.answers[fewer.count ? "count, both" : more.count ? "count" : "count, none"],
    { ...fields, side: more.side, count: more.count, other_side: fewer.side, other_count: fewer.count });
  for (const box of root.querySelectorAll("[data-factor]")) {
    box.dataset.log = logP(box.dataset.factor);
    box.classList.toggle("applies", +box.dataset.factor === rule.factor);
    box.lastChild.textContent = formatP(logP(box.dataset.factor));
  }
  const tail = alpha / rule.factor / (n - r + 1);
  drawForest(read, (z) => Math.exp(logTail(Math.abs(z))) <= tail);
  part(".legend").textContent = fill(data.legend, { r, tail: formatP(Math.log(tail)) });
}

function update() {
  for (const cleared of ["#reading", '[role="alert"]', '[role="status"]']) part(cleared).replaceChildren();
  part(".result").hidden = true;
  try {
    const read = readPaste(pasted.value, scale.value || undefined, data.paste);
    add(part("#reading"), "p", {}, read.notes.join(" "));
    for (const warning of read.warnings) add(part("#reading"), "p", { class: "doubt" }, warning);
    show(read);
    part(".result").hidden = false;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    part('[role="alert"]').textContent = error.message;
  }
}

let wantedR; // kept while an edit leaves fewer studies than that
function load(example) {
  [pasted.value, scale.value, wantedR] = [example.text, "", example.r];
  update();
}

for (const example of data.examples) add(part(".examples"), "button", { type: "button" }, example.name).onclick = () => load(example);
rSlider.oninput = () => (wantedR = +rSlider.value);
part("form").oninput = update;
part(".copy").onclick = async () => {
  try {
    await navigator.clipboard.writeText(`${part(".conclusion").textContent}\n\n${part(".methods").textContent}`);
    part('[role="status"]').textContent = "Copied.";
  } catch {
    part("details").open = true;
    part('[role="status"]').textContent = "The browser would not copy. Select the text below.";
  }
};
Object.assign(alphaSlider, { max: data.levels.length - 1, value: data.levels.indexOf(0.05) });
part("form").hidden = false;
load(data.examples[0]);
