// Looks up the frame that Python computed for the sliders' position, and draws it.
// `_widgets.py` writes the HTML around this script, and the data that it reads.
(async (root) => {
  // Lengths are in pixels. The margins leave room for the ticks and labels.
  const MARGIN = { left: 62, right: 30, top: 22, bottom: 44 };
  const INSET = 8; // keeps the first and last markers clear of the axes' ends
  const MARKER_RADIUS = 3.5;
  const LINE_WIDTHS = { solid: 2.5, dashed: 2.5, dots: 1.5, squares: 1.5, band: 11 };

  async function readData() {
    const base64 = root.querySelector('script[type="text/plain"]').textContent;
    const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
    return new Response(stream).json();
  }

  const data = await readData();
  const series = data.series.map(([label, colour, look]) => ({ label, colour, look }));
  const [nSlider, rSlider, alphaSlider] = root.querySelectorAll("input");
  const plot = root.querySelector(".plot");

  // Undoes `_packed` in `_widgets.py`. A curve becomes a list of its heights.
  function unpacked([axes, curveRises, mark, values, sentence]) {
    const [[low, high], pointCount, top, xTicks, yTicks, levels] = axes;
    const curves = curveRises.map((rises) => {
      let total = 0;
      return rises.map((rise) => {
        total += rise;
        return (total / data.steps) * top;
      });
    });
    return { low, high, pointCount, top, xTicks, yTicks, levels, curves, mark, values, sentence };
  }

  function addSvg(parent, tag, attributes, text = "") {
    const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
    return parent.appendChild(node);
  }

  function addCurve(parent, points, { colour, look }, radius = MARKER_RADIUS) {
    const group = addSvg(parent, "g", { class: "series", fill: colour });
    addSvg(group, "polyline", {
      points: points.join(" "),
      fill: "none",
      stroke: colour,
      "stroke-linejoin": "round",
      "stroke-linecap": look === "band" ? "round" : "butt",
      "stroke-width": LINE_WIDTHS[look],
      "stroke-opacity": look === "band" ? 0.35 : 1,
      "stroke-dasharray": look === "dashed" ? "8 4" : "none",
    });
    const side = 2 * radius;
    for (const [x, y] of points) {
      if (look === "dots") {
        addSvg(group, "circle", { cx: x, cy: y, r: radius });
      } else if (look === "squares") {
        addSvg(group, "rect", { x: x - radius, y: y - radius, width: side, height: side });
      }
    }
  }

  function makeLegend() {
    const legend = document.createElement("div");
    legend.className = "key";
    for (const each of series) {
      const entry = legend.appendChild(document.createElement("span"));
      const swatch = addSvg(entry, "svg", { width: 32, height: 12, "aria-hidden": true });
      addCurve(swatch, [[6, 6], [26, 6]], each);
      entry.append(each.label);
    }
    return legend;
  }

  // The chart takes the place of the still picture. Its description leaves out n, r and α.
  const description = plot.querySelector("img").alt.split(", at")[0];
  plot.replaceChildren(makeLegend());
  const chart = addSvg(plot, "svg", { class: "chart", role: "img", "aria-label": description });

  function addLine(x1, y1, x2, y2, opacity, attributes) {
    addSvg(chart, "line", { x1, y1, x2, y2, stroke: "currentColor", opacity, ...attributes });
  }

  function addLabel(text, x, y, anchor, attributes) {
    addSvg(chart, "text", { x, y, "text-anchor": anchor, ...attributes }, text);
  }

  // The chart's size, the edges of its axes, and the functions that turn values into pixels.
  function layoutOf(frame) {
    const width = plot.clientWidth || 600; // a hidden plot has no width
    const height = Math.max(260, Math.min(340, 0.55 * width));
    const left = MARGIN.left;
    const right = width - MARGIN.right;
    const top = MARGIN.top;
    const bottom = height - MARGIN.bottom;
    const xAtShare = (share) => left + INSET + share * (right - left - 2 * INSET);
    const x = (value) => xAtShare((value - frame.low) / (frame.high - frame.low || 1));
    const y = (value) => bottom - (value / frame.top) * (bottom - top);
    return { width, height, left, right, top, bottom, xAtShare, x, y };
  }

  function drawAxes(frame, { height, left, right, top, bottom, x, y }) {
    for (const [value, text] of frame.yTicks) {
      addLine(left, y(value), right, y(value), 0.12);
      addLabel(text, left - 6, y(value) + 4, "end");
    }
    for (const [value, text] of frame.xTicks) {
      addLine(x(value), bottom, x(value), bottom + 4, 0.6);
      addLabel(text, x(value), bottom + 18, "middle");
    }
    addLine(left, top, left, bottom, 0.6);
    addLine(left, bottom, right, bottom, 0.6);
    addLabel(data.xlabel, (left + right) / 2, height - 6, "middle");
    addLabel(data.ylabel, -(top + bottom) / 2, 12, "middle", { transform: "rotate(-90)" });
  }

  // The reference lines, and the band that highlights r.
  function drawMarks({ levels, mark }, { left, right, top, bottom, x, y }) {
    for (const [value, text] of levels) {
      addLine(left, y(value), right, y(value), 0.75, { "stroke-dasharray": "4 3" });
      addLabel(text, right + 3, y(value) + 4, "start");
    }
    if (mark !== null) {
      addLine(x(mark), top, x(mark), bottom, 0.16, { "stroke-width": 9 });
      addLabel(`r = ${mark}`, x(mark), top - 7, "middle");
    }
  }

  function drawCurves({ curves, pointCount }, { left, right, xAtShare, y }) {
    const gaps = Math.max(pointCount - 1, 1);
    // Markers shrink where they would otherwise touch.
    const radius = Math.min(MARKER_RADIUS, (right - left) / pointCount / 3);
    curves.forEach((heights, index) => {
      const points = heights.map((height, i) => [xAtShare(i / gaps), y(height)]);
      addCurve(chart, points, series[index], radius);
    });
  }

  function draw(frame) {
    const layout = layoutOf(frame);
    chart.replaceChildren();
    chart.setAttribute("viewBox", `0 0 ${layout.width} ${layout.height}`);
    drawAxes(frame, layout);
    drawMarks(frame, layout);
    drawCurves(frame, layout);
  }

  function showValue(slider, text) {
    slider.nextElementSibling.textContent = text;
    slider.setAttribute("aria-valuetext", text);
  }

  function update() {
    const nIndex = nSlider.value - nSlider.min;
    rSlider.max = data.ns[nIndex]; // the browser pulls r back into range
    showValue(nSlider, data.ns[nIndex]);
    showValue(rSlider, rSlider.value);
    showValue(alphaSlider, data.alphas[alphaSlider.value]);

    const frame = unpacked(data.frames[nIndex][alphaSlider.value][rSlider.value - 1]);
    draw(frame);
    root.querySelectorAll("[data-value]").forEach((readout, index) => {
      readout.textContent = frame.values[index];
    });
    root.querySelector(".sentence").textContent = frame.sentence;
  }

  root.addEventListener("input", update);
  root.querySelector(".controls").hidden = false;
  update();
  new ResizeObserver(() => requestAnimationFrame(update)).observe(plot);
  root.dataset.ready = "";
})(document.currentScript.parentElement);
