// Pasted text, cut into columns, with a first guess at what each column holds.
//
// _paste.py takes the same steps for explore_studies, under the same names. Both follow `rules`,
// which is the content of paste.toml. paste_scores.js then turns the columns into studies.

/** The mark that separates thousands, for each decimal mark. */
const OTHER_MARK = { ".": ",", ",": "." };

const compiled = (wrap, flags) =>
  Object.fromEntries(
    Object.entries(rules.patterns).map(([name, source]) => [name, RegExp(wrap(source), flags)]),
  );
const WHOLE = compiled((source) => `^(?:${source})$`, "i");
const ANYWHERE = compiled((source) => source, "gi");

/** Does the whole text match the named pattern? */
const matches = (name, text) => WHOLE[name].test(text);
/** Each part of the text that matches the named pattern. */
const found = (name, text) => text.match(ANYWHERE[name]) ?? [];
/** Does any part of the text match the named pattern? */
const contains = (name, text) => found(name, text).length > 0;

/** Fill in a sentence's {fields}, as Python's str.format does. */
const fill = (text, fields) => text.replace(/\{(\w+)\}/g, (_, name) => fields[name]);

class Refusal extends Error {
  constructor(name, fields = {}) {
    super(fill(rules.errors[name], { ...rules.limits, ...fields }));
  }
}

/** A long text loses its middle. */
function clipped(text, most) {
  const head = Math.floor((most - 1) / 2);
  return text.length <= most ? text : `${text.slice(0, head)}…${text.slice(head + 1 - most)}`;
}

/** Record that a note or warning applies to a place, and quote the text there. */
function remark(remarks, kind, place, text = "") {
  const quotation = text ? ` ('${clipped(text.trim().replace(/\s+/g, " "), 40)}')` : "";
  remarks[kind] ??= [];
  remarks[kind].push(place + quotation);
}

/** The cells that are numbers with this decimal mark, and not with the other one. */
function onlyWith(mark, cells) {
  const [own, other] = mark === "." ? ["with_point", "with_comma"] : ["with_comma", "with_point"];
  return cells.filter((cell) => matches(own, cell) && !matches(other, cell));
}

/** The number in a cell that has the given decimal mark, or NaN if there is none. */
function valueOf(cell, mark) {
  if (!matches("number", cell) || onlyWith(OTHER_MARK[mark], [cell]).length) return NaN;
  const plain = cell.replace(" ", "").replaceAll(OTHER_MARK[mark], "").replace(",", ".");
  return Number(plain.replace(/inf.*/i, "Infinity"));
}

/** A cell with several numbers has become several columns, so each cell here is one value. */
class Column {
  role = "unused";
  guessed = false; // true if nothing in the text confirms the role

  constructor(title, cells, part = "") {
    this.title = title;
    this.cells = cells;
    this.part = part; // the role that its place in such a cell implies
  }

  /** Do at least half of the cells that are filled match the named pattern? */
  holds(name) {
    const filled = this.cells.filter((cell) => cell && !matches("missing", cell));
    const matching = filled.filter((cell) => matches(name, cell));
    return matching.length > 0 && 2 * matching.length >= filled.length;
  }

  assign(role, guessed) {
    this.role = role;
    this.guessed = guessed;
  }
}

/** The rows that may be studies, by column. The remarks account for the other rows. */
class Table {
  remarks = {}; // for each kind of note or warning in paste.toml, the places to which it applies

  constructor(text, places = [], columns = []) {
    this.text = text;
    this.places = places; // such as "line 4"
    this.columns = columns;
  }

  having(role) {
    return this.columns.filter((column) => column.role === role);
  }

  layout() {
    return JSON.stringify(this.columns.map((column) => [column.title, column.part]));
  }

  numbers() {
    const cells = this.columns.flatMap((column) => column.cells);
    return new Set(cells.filter((cell) => matches("number", cell)));
  }
}

// From text to rows

function tidied(text) {
  for (const { find, put } of rules.tidy) {
    text = text.replace(RegExp(find, "gi"), put.replaceAll("\\", "$")); // \1 is $1 here
  }
  return text;
}

/** The way in which the cell holds one or more numbers, if it does. */
const formOf = (cell) => Object.keys(rules.forms).find((form) => matches(form, cell));

/** The commonest item, and the earliest of those that tie. */
function commonest(items) {
  const counts = new Map();
  for (const item of items) counts.set(item, (counts.get(item) ?? 0) + 1);
  return [...counts.keys()].sort((a, b) => counts.get(b) - counts.get(a))[0];
}

/** Does the mark separate cells in this line? A comma in a number or before a space does not. */
function separates(mark, line) {
  const bare = line.replace(ANYWHERE.enclosed, "x");
  if (mark !== ",") return bare.includes(mark);
  const isSeveralCells = (word) => word.slice(0, -1).includes(",") && !matches("value", word);
  return found("word", bare).some(isSeveralCells);
}

/** A tab, unless there is none and at least half of the lines have another separator. */
function separatorOf(allLines) {
  const lines = allLines.filter((line) => /\d/.test(line) && !matches("remark", line));
  if (lines.some((line) => line.includes("\t"))) return "\t";
  const count = (mark) => lines.filter((line) => separates(mark, line)).length;
  return ["|", ";", ","].find((mark) => 2 * count(mark) >= lines.length) ?? "\t";
}

function split(line, separator) {
  const cell = RegExp(`(?<=^|[${separator}])(?:${rules.patterns.enclosed}|[^${separator}])*`, "g");
  return line.match(cell).map((each) => each.trim().replace(/^"(.*)"$/, "$1"));
}

/** The label is all up to the last word before the first measurement, and perhaps a year. */
function splitAtSpaces(line) {
  const words = found("word", line.trim());
  let end = 0;
  for (const [at, word] of words.entries()) {
    if (formOf(word) && contains("fraction", word)) break;
    // Na is also a surname.
    if (!matches("value", word) || (at === 0 && matches("missing", word))) end = at + 1;
  }
  if (end && matches("numbered", words.slice(0, end + 1).join(" "))) end += 1;
  return end ? [words.slice(0, end).join(" "), ...words.slice(end)] : words;
}

function rowsOf(text) {
  const lines = text.split("\n");
  const separator = separatorOf(lines);
  const rows = lines.map((line, at) => {
    const cells = split(line, separator);
    const place = `line ${at + 1}`;
    return { place, text: line, cells: cells.length === 1 ? splitAtSpaces(line) : cells };
  });
  return rows.filter((row) => row.cells.some(Boolean));
}

/** Either "study", or the note or warning with which the row is left out. */
function kindOf(row) {
  const [first, ...others] = row.cells.filter(Boolean);
  if (matches("remark", row.text)) return "remark";
  if (row.cells.some(formOf)) return matches("pooled", first) ? "pooled" : "study";
  if (contains("fraction", row.text) || matches("missing", first)) return "unread";
  if (contains("year", first) || others.some((cell) => matches("missing", cell))) return "missing";
  return "text";
}

/** The usual number of cells, without any columns at the end that are always empty. */
function widthOf(rows) {
  const usual = commonest(rows.map((row) => row.cells.length).sort((a, b) => b - a));
  const ends = rows.map((row) => row.cells.findLastIndex(Boolean));
  const lastFilled = ends.reduce((a, b) => Math.max(a, b));
  return Math.min(usual, lastFilled + 1);
}

/** The row's cells, if they fit the columns. In "ISIS 2 0.4 0.1", the 2 may join the label. */
function fitted(row, width, remarks) {
  const { cells } = row;
  const extra = cells.length - width;
  if (extra >= 0 && !cells.slice(width).some(Boolean)) return cells.slice(0, width);
  if (extra === 1 && !formOf(cells[0]) && matches("whole", cells[1])) {
    const label = cells.slice(0, 2).join(" ");
    remark(remarks, "long_label", row.place, label);
    return [label, ...cells.slice(2)];
  }
  const isMissing = cells.some((cell) => matches("missing", cell));
  remark(remarks, isMissing ? "missing" : "unread", row.place, row.text);
  return null;
}

// Headers

const keyOf = (title) => title.replace(ANYWHERE.header_noise, "").toLowerCase();

/** What paste.toml says of an estimate with this header, which may go on with "(95% CI)". */
function measureOf(title) {
  return rules.measures.find(({ header }) => RegExp(`^(?:${header})(?:ci)?$`).test(keyOf(title)));
}

/** The role that a header names. It may begin or end with the header of the estimate. */
function roleOf(title, estimate = "") {
  if (measureOf(title)) return "estimate";
  const key = keyOf(title);
  const tag = keyOf(estimate);
  const spellings = [key];
  if (key.startsWith(tag)) spellings.push(key.slice(tag.length));
  if (key.endsWith(tag)) spellings.push(key.slice(0, key.length - tag.length));
  return Object.keys(rules.headers).find((role) => {
    const header = RegExp(`^(?:${rules.headers[role]})$`);
    return spellings.some((spelling) => header.test(spelling));
  });
}

/** The row's cells, if it is read as a header. */
function titlesOf(row) {
  const isSpaced = row.cells.join("\n") === splitAtSpaces(row.text).join("\n");
  return isSpaced ? found("header_word", row.text) : row.cells;
}

/** How many of the row's cells are headers that name a role. */
const known = (row) => titlesOf(row).filter((title) => roleOf(title)).length;

/** One title for each column, if the row can be their header. */
function fittedTitles(row, width) {
  const titles = titlesOf(row);
  if (titles.length >= width && !titles.slice(width).some(Boolean)) return titles.slice(0, width);
  if (titles.length === width - 1 && ![undefined, "label"].includes(roleOf(titles[0] ?? ""))) {
    return ["", ...titles]; // R prints no header above the names of the rows
  }
  const last = titles.slice(titles.length - width + 1);
  const roles = last.map((title) => roleOf(title));
  if (titles.length > width && width > 2 && roles.includes("estimate") && roles.every(Boolean)) {
    return ["", ...last]; // between spaces, the first few columns have become one label
  }
  return null;
}

/** Of the lines above the studies, the one that fits them and has the most known headers. */
function headerOf(above, width) {
  const fitting = above.filter((row) => kindOf(row) === "text" && fittedTitles(row, width));
  return fitting.sort((a, b) => known(a) - known(b)).at(-1);
}

// From rows to columns

/** One column for each of the numbers that these cells usually hold. */
function unpacked(title, cells) {
  const form = commonest(cells.map(formOf).filter(Boolean)) ?? "number";
  if (form === "number") return [new Column(title, cells)];
  const halves = form === "pair" ? title.match(WHOLE.two_headers) : null;
  return rules.forms[form].map((part, at) => {
    // A cell of another form is kept whole, so that a message can quote it.
    const numbers = cells.map((cell) => cell.match(WHOLE[form])?.[at + 1] ?? cell);
    return new Column(halves?.[at + 1] ?? title, numbers, part);
  });
}

/** The entries of "2.9, 2.4" or "c(2.9,2.4)". A comma within one number is its decimal mark. */
function listOfNumbers(text) {
  const chunks = text.replace(/^c?[(\[]|[)\]]$/g, "").split(/,?[\s;]+/);
  const entries = chunks.flatMap((chunk) => (matches("number", chunk) ? chunk : chunk.split(",")));
  return entries.filter(Boolean);
}

/** Put the studies' cells under their header, and account for every other row. */
function tableOfRows(text, rows) {
  const table = new Table(text);
  const studies = rows.filter((row) => kindOf(row) === "study");
  if (!studies.length) return table;
  const width = widthOf(studies);
  const header = headerOf(rows.slice(0, rows.indexOf(studies[0])), width);
  const body = [];
  for (const row of rows) {
    let kind = kindOf(row);
    if (kind === "study") {
      const cells = fitted(row, width, table.remarks);
      if (!cells) continue;
      table.places.push(row.place);
      body.push(cells);
    } else if (row !== header) {
      const isRepeat = row.text === header?.text;
      if (kind === "text" && body.length && known(row) > 1 && !isRepeat) kind = "second_header";
      remark(table.remarks, kind, row.place, row.cells.find(Boolean));
    }
  }
  const titles = header ? fittedTitles(header, width) : Array(width).fill("");
  for (const [at, title] of titles.entries()) {
    const cells = body.map((row) => row[at]);
    if (cells.some(Boolean)) table.columns.push(...unpacked(title, cells));
  }
  return table;
}

function cut(text) {
  const tidy = tidied(text);
  if (!matches("run_on", tidy.trim()) || contains("triple", tidy)) {
    return tableOfRows(text, rowsOf(tidy));
  }
  const entries = listOfNumbers(tidy.trim());
  const places = entries.map((_, at) => `entry ${at + 1}`);
  return new Table(text, places, [new Column("", entries)]);
}

// The first guess at the roles

/** Do the roles suffice for a z-score? */
function hasRoute(table) {
  const has = (role) => table.having(role).length > 0;
  const hasError = ["se", "variance", "p"].some(has) || ["lower", "upper"].every(has);
  return has("z") || (has("estimate") && hasError);
}

/** Columns with a label's header; or else the first column of words, and a year after it. */
function guessLabels(table) {
  const { columns } = table;
  for (const column of columns) {
    if (roleOf(column.title) === "label") column.role = "label";
  }
  if (columns.length === 1 || table.having("label").some((each) => !each.holds("value"))) return;
  const at = columns.findIndex((column) => !column.holds("value") && !roleOf(column.title));
  if (at < 0) return;
  columns[at].role = "label";
  const following = columns[at + 1];
  if (following?.holds("year") && !following.title) following.role = "label";
}

/** The columns that could be the estimate, with the likeliest first. */
function estimatesOf(table) {
  const estimates = table.columns.filter(
    (column) => column.part === "estimate" || (!column.part && measureOf(column.title)),
  );
  if (!table.columns.some((column) => roleOf(column.title) === "se")) return estimates;
  // A standard error goes with the logarithm, if the table has both that and the ratio.
  const isRatio = (column) => measureOf(column.title)?.scale === "ratio";
  return [...estimates.filter((column) => !isRatio(column)), ...estimates.filter(isRatio)];
}

/** Give the roles that a header names, or that a cell such as 0.62 (0.44, 0.87) implies. */
function guessByHeaders(table) {
  const [estimate, rival] = estimatesOf(table);
  estimate?.assign("estimate", Boolean(rival));
  // The columns after the estimate come first, since they are the likeliest to belong to it.
  const start = estimate ? table.columns.indexOf(estimate) : 0;
  const columns = [...table.columns.slice(start), ...table.columns.slice(0, start)];
  for (const [distance, column] of columns.entries()) {
    const role = column.part || roleOf(column.title, estimate?.title);
    if ([undefined, "label", "raw", "estimate"].includes(role)) continue;
    const isLimit = role === "lower" || role === "upper";
    if (isLimit && (!estimate || (rival && distance > 2))) continue;
    const [earlier] = table.having(role);
    if (earlier) earlier.guessed = true;
    else column.assign(role, isUnnamedInterval(column));
  }
  if (!estimate && (table.having("se").length || table.having("variance").length)) {
    // A z that has a standard error is Fisher's z.
    for (const column of table.having("z")) column.assign("estimate", true);
  }
}

/** Under a header such as "Median (IQR)", two numbers need not be confidence limits. */
function isUnnamedInterval({ part, title }) {
  return Boolean(part && title && !measureOf(title) && !contains("names_interval", title));
}

/** Is the estimate near the middle of the limits, as a difference or as a ratio? */
function isRoughlyCentred(estimate, lower, upper) {
  if (!(lower < estimate && estimate < upper)) return false;
  const shares = [(estimate - lower) / (upper - lower)];
  if (lower > 0) shares.push(Math.log(estimate / lower) / Math.log(upper / lower));
  return shares.some((share) => Math.abs(share - 0.5) <= rules.limits.roughly_centred);
}

/** Beside columns with fractions, whole numbers are counts, years or labels. */
function measured(columns) {
  const hasFraction = (column) => column.cells.some((cell) => contains("fraction", cell));
  const fractional = columns.filter(hasFraction);
  return fractional.length ? fractional : columns;
}

/** Three neighbouring columns, as estimate, lower and upper limit, in each usual order. */
function* trios(columns) {
  for (let at = 0; at + 3 <= columns.length; at++) {
    const [first, second, third] = columns.slice(at, at + 3);
    yield [first, second, third];
    yield [second, first, third];
    yield [third, first, second];
  }
}

/** Look for three columns side by side whose numbers are an estimate and its limits. */
function guessInterval(table, mark) {
  const free = table.columns.filter(
    (column) => ["unused", "estimate"].includes(column.role) && column.holds("number"),
  );
  for (const trio of trios(free)) {
    const rows = table.places.map((_, row) => trio.map(({ cells }) => valueOf(cells[row], mark)));
    const centred = rows.filter((row) => isRoughlyCentred(...row)).length;
    if (2 * centred <= rows.length) continue;
    const hasRival = measured(free).length >= 2 * trio.length;
    const isConvincing = centred >= rules.limits.convincing_rows && !hasRival;
    for (const column of table.having("estimate")) column.assign("unused", false);
    for (const [at, role] of rules.forms.triple.entries()) {
      trio[at].assign(role, Boolean(trio[at].title) || !isConvincing);
    }
    return;
  }
}

function isLikeP(column, mark) {
  const values = column.cells.map((cell) => valueOf(cell, mark)).sort((a, b) => a - b);
  if (!values.every((value) => value > 0 && value <= 1)) return false;
  return values.at(-1) >= rules.limits.p_spread * values[0];
}

/** Guess from little more than the number of columns of measurements. */
function guessByShape(table, mark) {
  const free = table.having("unused").filter((column) => column.holds("number"));
  const columns = table.columns.length === 1 ? table.columns : measured(free);
  for (const [at, role] of (rules.shapes[columns.length] ?? []).entries()) {
    const isP = role === "se" && isLikeP(columns[at], mark);
    columns[at].assign(isP ? "p" : role, role !== "unused");
  }
}

/** Cut the text into columns, and give each its likeliest role. No text is refused here. */
function readTable(text, decimal) {
  const table = cut(text);
  guessLabels(table);
  guessByHeaders(table);
  const mark = decimal || (onlyWith(",", [...table.numbers()]).length ? "," : "."); // for a guess
  if (!hasRoute(table)) guessInterval(table, mark);
  const hasHeader = table.columns.some((column) => column.title && column.role !== "label");
  if (!hasRoute(table) && !hasHeader) guessByShape(table, mark);
  return table;
}

/** The roles that the user has chosen. They outlast an edit, but not a new table. */
class Choices {
  roles = new Map(); // by the column's position
  table = new Table("");

  /** Has the table the same columns as before, and at least half of the same numbers? */
  isEdit(table) {
    if (table.layout() !== this.table.layout()) return false;
    const before = this.table.numbers();
    const after = table.numbers();
    const shared = [...after].filter((cell) => before.has(cell));
    return 2 * shared.length >= Math.min(before.size, after.size);
  }

  choose(table, position, role) {
    if (!this.isEdit(table)) this.roles.clear();
    this.roles.set(position, role);
    this.table = table;
  }

  /** Put the choices in place of the guesses. */
  apply(table) {
    if (!this.roles.size || !this.isEdit(table)) return;
    this.table = table;
    const taken = [...this.roles.values()];
    for (const [position, column] of table.columns.entries()) {
      if (this.roles.has(position)) {
        column.assign(this.roles.get(position), false);
      } else if (column.role !== "label" && taken.includes(column.role)) {
        column.assign("unused", false);
      }
    }
  }
}
