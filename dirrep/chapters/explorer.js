// Looks up the frame that Python computed for the sliders' position, and draws it.
(async (root) => {
  const packed = root.querySelector('script[type="text/plain"]').textContent;
  const bytes = Uint8Array.from(atob(packed), (character) => character.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const data = await new Response(stream).json();
  const [n, r, alpha] = root.querySelectorAll("input");
  const plot = root.querySelector(".plot");

  function add(parent, tag, attributes, text = "") {
    const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
    return parent.appendChild(node);
  }

  function curve(parent, points, [, colour, look], size = 3.5) {
    const group = add(parent, "g", { class: "series", fill: colour });
    add(group, "polyline", {
      points: points.join(" "),
      fill: "none",
      stroke: colour,
      "stroke-linejoin": "round",
      "stroke-linecap": look === "band" ? "round" : "butt",
      "stroke-width": { band: 11, dots: 1.5, squares: 1.5 }[look] ?? 2.5,
      "stroke-opacity": look === "band" ? 0.35 : 1,
      "stroke-dasharray": look === "dashed" ? "8 4" : "none",
    });
    for (const [x, y] of points) {
      if (look === "dots") add(group, "circle", { cx: x, cy: y, r: size });
      if (look === "squares")
        add(group, "rect", { x: x - size, y: y - size, width: 2 * size, height: 2 * size });
    }
  }

  function key() {
    const list = Object.assign(document.createElement("div"), { className: "key" });
    for (const series of data.series) {
      const entry = list.appendChild(document.createElement("span"));
      const swatch = add(entry, "svg", { width: 32, height: 12, "aria-hidden": true });
      curve(swatch, [[6, 6], [26, 6]], series);
      entry.append(series[0]);
    }
    return list;
  }

  function draw(chart, [[[low, high], count, top, xTicks, yTicks, levels], steps, mark]) {
    const width = plot.clientWidth || 600;
    const height = Math.max(260, Math.min(340, 0.55 * width));
    const [left, right, upper, lower] = [62, width - 30, 22, height - 44];
    const across = (share) => left + 8 + share * (right - left - 16);
    const x = (value) => across((value - low) / (high - low || 1));
    const y = (value) => lower - (value / top) * (lower - upper);
    const line = (x1, y1, x2, y2, opacity, more) =>
      add(chart, "line", { x1, y1, x2, y2, stroke: "currentColor", opacity, ...more });
    const label = (text, x, y, anchor, more) =>
      add(chart, "text", { x, y, "text-anchor": anchor, ...more }, text);

    chart.replaceChildren();
    chart.setAttribute("viewBox", `0 0 ${width} ${height}`);
    for (const [value, text] of yTicks) {
      line(left, y(value), right, y(value), 0.12);
      label(text, left - 6, y(value) + 4, "end");
    }
    for (const [value, text] of xTicks) {
      line(x(value), lower, x(value), lower + 4, 0.6);
      label(text, x(value), lower + 18, "middle");
    }
    line(left, upper, left, lower, 0.6);
    line(left, lower, right, lower, 0.6);
    label(data.xlabel, (left + right) / 2, height - 6, "middle");
    label(data.ylabel, -(upper + lower) / 2, 12, "middle", { transform: "rotate(-90)" });
    for (const [value, text] of levels) {
      line(left, y(value), right, y(value), 0.75, { "stroke-dasharray": "4 3" });
      label(text, right + 3, y(value) + 4, "start");
    }
    if (mark !== null) {
      line(x(mark), upper, x(mark), lower, 0.16, { "stroke-width": 9 });
      label(`r = ${mark}`, x(mark), upper - 7, "middle");
    }
    steps.forEach((rises, index) => {
      let sum = 0;
      const points = rises.map((rise, i) => [
        across(i / (count - 1 || 1)),
        y(((sum += rise) / data.steps) * top),
      ]);
      curve(chart, points, data.series[index], Math.min(3.5, (right - left) / count / 3));
    });
  }

  const description = plot.querySelector("img").alt.split(", at")[0];
  plot.replaceChildren(key());
  const chart = add(plot, "svg", { class: "chart", role: "img", "aria-label": description });

  function update() {
    const place = n.value - n.min;
    r.max = data.ns[place]; // the browser pulls r back into range
    const frame = data.frames[place][alpha.value][r.value - 1];
    for (const [input, text] of [[n, data.ns[place]], [r, r.value], [alpha, data.alphas[alpha.value]]]) {
      input.nextElementSibling.textContent = text;
      input.setAttribute("aria-valuetext", text);
    }
    draw(chart, frame);
    root.querySelectorAll("[data-value]").forEach((node, i) => (node.textContent = frame[3][i]));
    root.querySelector(".sentence").textContent = frame[4];
  }

  root.addEventListener("input", update);
  root.querySelector(".controls").hidden = false;
  update();
  new ResizeObserver(() => requestAnimationFrame(update)).observe(plot);
  root.dataset.ready = "";
})(document.currentScript.parentElement);
