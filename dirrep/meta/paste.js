// Reads pasted text by the rules of paste.toml. What it cannot read for certain, it refuses.
class Refusal extends Error {}

const fill = (text, fields) => text.replace(/\{(\w+)\}/g, (_, name) => fields[name]);
const sum = (values) => values.reduce((total, value) => total + value, 0);

function readPaste(text, chosenScale, rules) {
  const patterns = Object.entries(rules.patterns).map(([name, p]) => [name, RegExp(`^(?:${p})$`, "i")]);
  const whole = Object.fromEntries(patterns);
  const is = (name, cell) => whole[name].test(cell);
  const numbers = (cell) =>
    is("number", cell) ? [cell] : (cell.match(whole.packed) ?? cell.match(whole.interval))?.slice(1);
  const notes = [], warnings = [];
  const warn = (name, fields) => warnings.push(fill(rules.warnings[name], fields));
  const refuse = (name, fields) => {
    throw new Refusal(fill(rules.errors[name], { ...rules, ...fields }));
  };

  function runOn() {
    const entries = text.trim().replace(/^c?[(\[]|[)\]]$/g, "").split(/,?[\s;]+/)
      .flatMap((chunk) => (is("number", chunk) ? chunk : chunk.split(","))).filter(Boolean);
    entries.forEach((cell, i) => is("number", cell) || is("missing", cell) || refuse("entry", { place: i + 1, cell }));
    return entries.map((cell, i) => ({ line: 1, cells: [`Study ${i + 1}`, cell] }));
  }

  function split(line, separator) {
    const piece = RegExp(`(?<=^|${separator})(?:${rules.patterns.enclosed}|[^${separator}])*`, "g");
    return line.match(piece).map((cell) => cell.trim().replace(/^"(.*)"$/, "$1"));
  }

  function spaced(line) {
    const words = split(line.trim().replace(/\s+/g, " "), " ").filter(Boolean);
    if (!words.some((word) => is("value", word))) return words;
    const decimal = words.findIndex((word) => is("number", word) && !is("whole", word));
    let end = words.findLastIndex((word, i) => !is("value", word) && (decimal < 0 || i < decimal)) + 1;
    if (end && is("numbered", words.slice(0, end + 1).join(" "))) end++;
    return end ? [words.slice(0, end).join(" "), ...words.slice(end)] : words;
  }

  function grid() {
    const open = text.replace(RegExp(rules.patterns.enclosed, "g"), "x");
    const commas = open.split(/\s+/).some((word) => word.includes(",") && !is("value", word));
    const separator = ["\t", ";"].find((mark) => open.includes(mark)) ?? (commas ? "," : "\t");
    return text.split(/\r\n?|\n/).map((line, i) => {
      const cells = split(line, separator);
      return { line: i + 1, cells: cells.length > 1 ? cells : spaced(line) };
    }).filter(({ cells }) => cells.some(Boolean));
  }

  // The header that a table without one is taken to have.
  function guessHeader(rows) {
    const columns = rows[0].cells.map((_, i) => rows.map(({ cells }) => cells[i]).filter(Boolean));
    const all = (i, name) => columns[i].every((cell) => is(name, cell));
    const header = columns.map((cells) => (cells.length ? null : "year"));
    const [first, second] = header.flatMap((name, i) => (name ? [] : i));
    if (second !== undefined) {
      const worded = !all(first, "value") && columns[first].every((cell) => !numbers(cell) || is("whole", cell));
      if (worded) header[first] = "study";
      if (worded && columns.length > 2 && all(second, "year")) header[second] = "year";
      if (all(first, "whole")) {
        const serial = rows.length > 2 && columns[first].every((cell, i) => +cell === i + 1);
        if (!(serial || all(first, "year") || columns.length === 4)) refuse("numeric_labels", rows[0]);
        header[first] = "study";
        notes.push(rules.notes.numeric_labels);
      }
    }
    const widths = columns.flatMap((cells, i) => (header[i] ? [] : cells.map(numbers).find(Boolean)?.length ?? 0));
    const names = [...(rules.shapes[widths.join(" ")] ?? refuse("shape", rows[0]))];
    return header.map((name) => name ?? names.shift());
  }

  function roles(header, rows) {
    const vocabulary = new Map(Object.entries(rules.headers));
    return header.cells.map((cell, i) => {
      if (/\d\s*%/.test(cell.replace(/95\s*%/g, ""))) refuse("level", { ...header, cell });
      const key = cell.toLowerCase().replace(/95\s*%|[^\p{L}\p{N}|]/gu, "");
      const known = vocabulary.get(key) ?? vocabulary.get(key.replace(/ci$/, ""));
      const filled = rows.map(({ cells }) => cells[i]).filter(Boolean);
      if (!filled.length) return { role: "unused" };
      if (!known && !i && (!key || !filled.every((each) => is("value", each)))) return { role: "study", cell };
      return { ...(known ?? refuse("header", { ...header, cell })), cell };
    });
  }

  function parse(rows, columns) {
    const parts = { estimate: ["estimate", "lower", "upper"], interval: ["lower", "upper"] };
    const written = [];
    const studies = rows.map(({ line, cells }) => {
      const study = { line, halfDigit: {} };
      columns.forEach(({ role }, i) => {
        const cell = cells[i], names = parts[role] ?? [role];
        if (role === "study") study.label = cell;
        if (role === "study" || role === "unused" || !cell || is("missing", cell)) return;
        const found = numbers(cell);
        if (!found || ![names.length, role === "estimate" ? 1 : 0].includes(found.length)) refuse("number", { line, cell });
        found.forEach((digits, j) => {
          const plain = digits.replace(/[−–]/g, "-").replace(",", ".").replace(/inf.*/i, "Infinity");
          const [, decimals = "", power = 0] = plain.match(/^[^.e]*\.?(\d*)(?:e(.+))?/i);
          study[names[j]] = listed || isFinite(plain) ? +plain : refuse("finite", { line, cell });
          study.halfDigit[names[j]] = 10 ** (power - decimals.length) / 2;
          written.push({ line, cell: digits });
        });
      });
      return study;
    });
    const comma = written.find(({ cell }) => cell.includes(","));
    if (comma && written.some(({ cell }) => cell.includes("."))) refuse("marks", comma);
    if (comma) notes.push(rules.notes.comma);
    return studies;
  }

  function centred({ estimate, lower, upper, halfDigit }, ratio) {
    const scaled = ratio ? Math.log : (value) => value;
    const slack = (value, name) => scaled(value + halfDigit[name]) - scaled(value);
    const rounding = slack(estimate, "estimate") + (slack(lower, "lower") + slack(upper, "upper")) / 2;
    const gap = Math.abs(scaled(estimate) - (scaled(lower) + scaled(upper)) / 2);
    return gap <= 1.5 * rounding + rules.off_centre * (scaled(upper) - scaled(lower));
  }

  function intervalScale(studies, stated) {
    for (const s of studies) {
      if (!(s.lower <= s.estimate && s.estimate <= s.upper && s.lower < s.upper)) refuse("outside", s);
      if (stated === "ratio" && s.lower <= 0) refuse("not_ratio", s);
    }
    const [best, other] = (stated ? [stated] : ["difference", "ratio"])
      .map((scale) => ({ scale, misfits: studies.filter((s) => !centred(s, scale === "ratio")) }))
      .sort((a, b) => a.misfits.length - b.misfits.length);
    const scale = best.scale === "ratio" ? " on the log scale" : "";
    if (best.misfits.length) refuse("off_centre", { ...best.misfits[0], scale });
    return other?.misfits.length === 0 ? refuse("scale") : best.scale;
  }

  // Is this row the others' average, under a common effect or DerSimonian and Laird's model?
  function averages(row, others) {
    const pool = (tau2) => {
      const w = others.map(({ se }) => 1 / (se ** 2 + tau2));
      return { w, mean: sum(others.map(({ y }, i) => w[i] * y)) / sum(w), se: sum(w) ** -0.5 };
    };
    const common = pool(0), { w } = common;
    const excess = sum(others.map(({ y }, i) => w[i] * (y - common.mean) ** 2)) - others.length + 1;
    const random = pool(Math.max(0, excess / (sum(w) - sum(w.map((each) => each ** 2)) / sum(w))));
    return [common, random].some(({ mean, se }) => Math.abs(row.y - mean) < se / 4 && Math.abs(row.se / se - 1) < 0.12);
  }

  if (!text.trim()) refuse("empty");
  const listed = is("run_on", text.trim());
  let rows = listed ? runOn() : grid();
  let header = listed ? { cells: ["study", "z"] } : rows[0]?.cells.some((cell) => is("value", cell)) ? null : rows.shift();
  rows = rows.filter(({ line, cells }) => !(is("pooled", cells[0]) && warn("pooled", { line, cell: cells[0] })));
  if (!rows.length) refuse("empty");
  const model = header ?? rows[0];
  for (const { line, cells } of rows)
    if (cells.length !== model.cells.length)
      refuse("cells", { line, count: cells.length, first: model.line, expected: model.cells.length });
  const columns = roles(header ?? { cells: guessHeader(rows) }, rows);
  const parsed = parse(rows, columns);

  const given = ["z", "estimate", "se", "lower", "upper"].filter((name) => parsed.some((s) => name in s));
  const used = columns.map(({ role }) => role).filter((role) => role !== "unused");
  const complete = /^(z|estimate (se|(se )?lower upper))$/.test(given.join(" "));
  if (!complete || new Set(used).size < used.length) refuse(listed ? "empty" : "columns", model);
  const studies = parsed.filter((s) => given.every((name) => name in s) || !warn("missing", listed ? { line: `1, at ${s.label},` } : s));
  if (!studies.length || studies.length > rules.most) refuse("count", { count: studies.length });

  const measure = columns.find(({ role }) => role === "estimate") ?? {};
  if (measure.scale && chosenScale && measure.scale !== chosenScale) refuse("scale_conflict", model);
  const stated = given[0] === "z" ? "z" : measure.scale ?? chosenScale;
  const scale = given.includes("lower") ? intervalScale(studies, stated) : stated;
  if (scale === "ratio" && !given.includes("lower")) refuse("ratio_se");
  const reading = given.includes("se") && scale !== "ratio" ? "se" : scale;
  for (const s of studies) {
    const scaled = scale === "ratio" ? Math.log : (value) => value;
    const fromInterval = (scaled(s.upper) - scaled(s.lower)) / (2 * rules.z95);
    if (reading !== "se") s.se = scale === "z" ? 1 : fromInterval;
    else if (s.se <= 0) refuse("se", s);
    else if (Math.abs(s.se - fromInterval) > s.se / 10 + s.halfDigit.se + s.halfDigit.upper) refuse("disagree", s);
    s.y = s.z ?? scaled(s.estimate);
    s.z = s.y / s.se;
  }

  if (!stated && scale !== "ratio" && studies.every(({ y }) => y > 0)) warn("positive");
  if (scale === "z" && studies.every(({ z }) => z > 0 && z < 1)) warn("fractions");
  studies.forEach((s, i) => {
    const atAnEnd = scale !== "z" && studies.length > 3 && (i === 0 || i === studies.length - 1);
    if (s.label === "") refuse("unlabelled", s);
    s.label ??= `line ${s.line}`;
    if (is("perhaps_pooled", s.label) || (atAnEnd && averages(s, studies.filter((other) => other !== s)))) warn("perhaps_pooled", s);
    if (studies.findIndex(({ label }) => label === s.label) < i) warn("repeated", { ...s, cell: s.label });
  });
  const unused = columns.filter(({ role, cell }) => cell && (role === "unused" || (role === "se" && reading !== "se")));
  if (header && unused.length) notes.push(fill(rules.notes.unused, { cell: unused.map(({ cell }) => cell).join(", ") }));
  const unit = columns.find(({ role, cell }) => role === "study" && is("unit", cell))?.cell.toLowerCase();
  return { studies, scale, measure, unit, warnings, notes: [fill(rules.notes[reading], { count: studies.length }), ...notes] };
}
