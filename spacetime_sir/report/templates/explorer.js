"use strict";
// The region picker. Names reach the page only as text nodes and attribute values, never as markup.
(() => {
  const INK = "#1d2733";
  const DAY = 86400000;
  const format = (value) => value.toLocaleString("en-US", { maximumFractionDigits: value < 10 ? 2 : value < 100 ? 1 : 0 });
  const dateText = (day, year) =>
    new Date(day * DAY).toLocaleDateString("en-GB", { day: "numeric", month: "short", year, timeZone: "UTC" });

  // A month, a quarter or a year is named as a whole, though it carries the date of its last day.
  function periodText(period, day, year) {
    const date = new Date(day * DAY);
    if (period === "year") return `${date.getUTCFullYear()}`;
    if (period === "quarter") return `${date.getUTCFullYear()} Q${Math.floor(date.getUTCMonth() / 3) + 1}`;
    if (period === "month") return date.toLocaleDateString("en-GB", { month: "short", year: "numeric", timeZone: "UTC" });
    return dateText(day, year);
  }

  function tickDays(days, step, apart) {
    const sorted = [...new Set(days)].sort((a, b) => a - b);
    if (step > 7) return sorted.filter((_, i) => i % Math.ceil(apart / step) === 0);
    const stride = apart <= 3 ? Math.max(step, Math.ceil(apart)) : 7 * Math.ceil(apart / 7);
    return Array.from({ length: Math.floor((sorted.at(-1) - sorted[0]) / stride) + 1 }, (_, i) => sorted[0] + i * stride);
  }

  function add(parent, tag, attributes, text = "") {
    const element = document.createElementNS(parent.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
    return parent.appendChild(element);
  }

  // A layer's points for one region, as runs without a missing value: [day, value] or [day, lower, upper].
  function runsOf(layer, row) {
    const runs = [[]];
    layer.days.forEach((day, i) => {
      const values = layer.values.map((table) => table[row][i]);
      if (values.includes(null)) runs.push([]);
      else runs.at(-1).push([day, ...values]);
    });
    return runs.filter((run) => run.length);
  }

  function roundStep(rough) {
    const power = 10 ** Math.floor(Math.log10(rough));
    return Math.max(1, power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough));
  }

  function drawAxes(svg, points, { step, period }) {
    const { width, height } = svg.getBoundingClientRect();
    const days = points.map((point) => point[0]);
    const [first, last] = [Math.min(...days) - step, Math.max(...days) + step];
    const highest = Math.max(1, ...points.map((point) => point.at(-1)));
    const rise = roundStep(highest / 5);
    const top = Math.ceil(highest / rise) * rise;
    const left = 14 + 7 * format(top).length;
    const x = (day) => +(left + ((day - first) / (last - first)) * (width - left - 8)).toFixed(1);
    // A Gaussian band can dip below zero, where the dates are.
    const y = (value) => +(height - 26 - (Math.max(value, 0) / top) * (height - 38)).toFixed(1);
    for (let value = 0; value <= top; value += rise) {
      add(svg, "line", { x1: left, x2: width - 8, y1: y(value), y2: y(value), stroke: value ? "#e4e8ec" : "#aab3bc" });
      add(svg, "text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, format(value));
    }
    const long = step <= 7 && last - first > 330;
    const apart = ((last - first) * (long ? 100 : step > 7 ? 76 : 64)) / Math.max(width - left, 100);
    for (const day of tickDays(days, step, apart).filter((day) => x(day) < width - (long ? 40 : step > 7 ? 30 : 22))) {
      add(svg, "line", { x1: x(day), x2: x(day), y1: y(0), y2: y(0) + 4, stroke: "#aab3bc" });
      add(svg, "text", { x: x(day), y: height - 7, "text-anchor": "middle" }, periodText(period, day, long ? "numeric" : undefined));
    }
    return { x, y, height, days: [...new Set(days)] };
  }

  function drawRun(svg, layer, run, { x, y }, step) {
    if (layer.mark === "dots") {
      const r = Math.max(1.4, Math.min(3, (x(step) - x(0)) / 2.2));
      for (const [day, value] of run) add(svg, "circle", { cx: x(day), cy: y(value), r, fill: layer.colour });
      return;
    }
    const wide = run.length > 1 ? run : [-0.45, 0.45].map((shift) => [run[0][0] + shift * step, ...run[0].slice(1)]);
    const edge = (column) => wide.map((point) => `${x(point[0])},${y(point[column])}`);
    if (layer.mark === "line") {
      const stroke = { stroke: layer.colour, "stroke-width": 1.8, "stroke-linejoin": "round" };
      add(svg, "polyline", { points: edge(1).join(" "), fill: "none", ...stroke });
    } else {
      add(svg, "polygon", { points: [...edge(1), ...edge(2).reverse()].join(" "), fill: layer.colour });
    }
  }

  function readingAt(data, row, day) {
    const parts = [...data.layers].reverse().flatMap((layer) => {
      const values = layer.values.map((table) => table[row][layer.days.indexOf(day)]);
      return values.some((value) => value == null) ? [] : [`${layer.label} ${values.map(format).join("–")}`];
    });
    return [periodText(data.period, day, "numeric"), ...parts].join(" · ");
  }

  function setUp(explorer) {
    const data = JSON.parse(explorer.querySelector("script").textContent);
    const [select, svg, output] = ["select", "svg", "output"].map((tag) => explorer.querySelector(tag));
    for (const row of data.order) select.add(new Option(data.names[row], data.ids[row]));
    select.selectedIndex = data.order.indexOf(data.first);
    const sizes = { dots: "width:7px;height:7px;border-radius:50%", line: "width:18px;height:2px", band: "width:18px;height:11px" };
    for (const layer of [...data.layers].reverse()) {
      const item = add(explorer.querySelector(".key"), "li", {});
      add(item, "i", { style: `${sizes[layer.mark]};background:${layer.colour}` });
      item.append(layer.label);
    }

    function draw() {
      const row = data.order[select.selectedIndex];
      const runs = data.layers.map((layer) => runsOf(layer, row));
      svg.replaceChildren();
      svg.setAttribute("aria-label", `${data.unit} in ${data.names[row]}`);
      output.textContent = runs.flat().length ? data.summaries[row] : "No counts were reported.";
      svg.onpointermove = svg.onpointerdown = svg.onpointerleave = null;
      if (!runs.flat().length) return;
      const scales = drawAxes(svg, runs.flat(2), data);
      data.layers.forEach((layer, i) => runs[i].forEach((run) => drawRun(svg, layer, run, scales, data.step)));
      const cursor = add(svg, "line", { y1: 8, y2: scales.y(0), stroke: INK, opacity: 0 });
      svg.onpointermove = svg.onpointerdown = (event) => {
        const away = (day) => Math.abs(scales.x(day) - event.clientX + left);
        const { left } = svg.getBoundingClientRect();
        const day = scales.days.reduce((nearest, other) => (away(other) < away(nearest) ? other : nearest));
        for (const end of ["x1", "x2"]) cursor.setAttribute(end, scales.x(day));
        cursor.setAttribute("opacity", 0.3);
        showTooltip(event, readingAt(data, row, day));
      };
      svg.onpointerleave = (event) => {
        if (event.pointerType !== "mouse") return;
        cursor.setAttribute("opacity", 0);
        showTooltip(event, "");
      };
    }

    select.addEventListener("change", () => pickRegion(select.value));
    document.addEventListener("region", (event) => {
      if (data.ids.includes(event.detail)) select.value = event.detail;
      draw();
    });
    new ResizeObserver(draw).observe(svg);
    draw();
  }

  document.querySelectorAll(".explorer").forEach(setUp);
})();

// Every picker on the page follows the latest choice.
function pickRegion(id) {
  document.dispatchEvent(new CustomEvent("region", { detail: id }));
}

function showTooltip(event, text) {
  const tooltip = document.getElementById("tooltip");
  tooltip.hidden = !text;
  tooltip.textContent = text;
  tooltip.style.left = "0";
  const furthest = document.documentElement.clientWidth - tooltip.offsetWidth - 6;
  tooltip.style.left = `${Math.min(event.clientX + 12, furthest)}px`;
  tooltip.style.top = `${Math.max(4, event.clientY - tooltip.offsetHeight - 12)}px`;
}

addEventListener("scroll", () => (document.getElementById("tooltip").hidden = true));
