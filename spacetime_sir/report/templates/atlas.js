// The map with a slider, and the chosen region's course. families/county/atlas.py packs the data.
(() => {
  const [INK, BLUE, BAND, RULE] = ["#1d2733", "#1f66a8", "#c9dcee", "#aab3bc"];
  const { grid, layouts } = JSON.parse(document.getElementById("map-data").textContent);

  function unpack(text, Type) {
    const letters = atob(text);
    const bytes = new Uint8Array(letters.length);
    for (let i = 0; i < letters.length; i++) bytes[i] = letters.charCodeAt(i);
    return new Type(bytes.buffer);
  }

  // A code is 1000 times a power of ten, counted from -30, plus three digits.
  function decode(code) {
    const power = Math.floor(code / 1000) - 30;
    return code === 65535 ? NaN : power < 0 ? (code % 1000) / 10 ** -power : (code % 1000) * 10 ** power;
  }

  const format = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 3 });
  const chance = (value) => (value > 0.99 ? "over 99%" : value < 0.01 ? "under 1%" : `${Math.round(100 * value)}%`);

  function add(parent, tag, attributes, text = "") {
    const element = document.createElementNS(parent.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
    return parent.appendChild(element);
  }

  function cellsOf(data) {
    const observed = unpack(data.observed, Float32Array);
    const columns = Object.fromEntries(Object.entries(data.rounded).map(([name, text]) => [name, unpack(text, Uint16Array)]));
    const ranges = new Map(Object.entries(data.suppressed).flatMap(([range, cells]) => cells.map((cell) => [cell, range])));
    const value = (column, row, date) => decode(columns[column][row * data.dates.length + date]);

    function reading(row, date) {
      const cell = row * data.dates.length + date;
      const [expected, ratio, mean, lower, upper, raised] = ["expected", "ratio", "mean", "lower", "upper", "prob_raised"].map(
        (column) => value(column, row, date),
      );
      const unknown = ranges.has(cell) ? `${ranges.get(cell)} observed (suppressed)` : "No count";
      const count = Number.isNaN(observed[cell]) ? unknown : `${observed[cell].toLocaleString("en-US")} observed`;
      return [
        [data.names[row], data.dates[date]].filter(Boolean).join(", "),
        `${count}, ${format(expected)} expected${Number.isNaN(ratio) ? "" : `: ratio ${format(ratio)}`}`,
        `Risk ${format(mean)} (${format(lower)} to ${format(upper)})`,
        `Probability above ${data.threshold}: ${chance(raised)}`,
      ].join("\n");
    }
    return { value, reading };
  }

  // Three canvases lie on one another, so that a new date or region redraws only what it changes.
  function mapOn(frame, data, outlines) {
    const [width, height] = data.size;
    const paths = outlines.map((outline) => new Path2D(outline));
    const [fills, borders, marks] = [0, 1, 2].map(() => add(frame, "canvas", {}).getContext("2d"));
    const probe = document.createElement("canvas").getContext("2d");
    const below = Object.keys(data.insets).length ? 0.03 : 0;
    frame.style.aspectRatio = `${width} / ${height + below}`;
    frame.style.maxWidth = `${(34 * width) / (height + below)}rem`;

    // Clear a canvas, set it to the outlines' grid, and give the length of a screen pixel on that grid.
    function cleared(context) {
      const pixels = Math.round(frame.clientWidth * devicePixelRatio);
      const scale = pixels / (width * grid);
      Object.assign(context.canvas, { width: pixels, height: Math.round((pixels * (height + below)) / width) });
      context.setTransform(scale, 0, 0, -scale, 0, height * grid * scale);
      context.lineJoin = "round";
      return devicePixelRatio / scale;
    }

    return {
      fill(colourOf) {
        cleared(fills);
        paths.forEach((path, row) => {
          fills.fillStyle = colourOf(row);
          fills.fill(path);
        });
      },
      outline() {
        const pixel = cleared(borders);
        Object.assign(borders, { strokeStyle: "#59636e", lineWidth: pixel * Math.min(0.6, 7 / Math.sqrt(paths.length)) });
        for (const path of paths) borders.stroke(path);
        borders.scale(1, -1);
        Object.assign(borders, { fillStyle: "#5b6773", font: `${10 * pixel}px sans-serif`, textAlign: "center", textBaseline: "top" });
        for (const [name, [left, bottom, right]] of Object.entries(data.insets)) {
          borders.fillText(name, (grid * (left + right)) / 2, pixel - grid * bottom);
        }
      },
      mark(row) {
        Object.assign(marks, { lineWidth: 2 * cleared(marks), strokeStyle: INK });
        marks.stroke(paths[row]);
      },
      rowAt(event) {
        const box = frame.getBoundingClientRect();
        const [x, down] = [event.clientX - box.left, event.clientY - box.top].map((length) => (length * width * grid) / box.width);
        return paths.findIndex((path) => probe.isPointInPath(path, x, height * grid - down));
      },
    };
  }

  function drawKey(key, { breaks, colours }) {
    key.replaceChildren();
    colours.forEach((colour, i) => add(add(key, "li", { style: `background:${colour}` }), "span", {}, breaks[i] ?? ""));
  }

  function ratioTicks(low, high) {
    const ticks = [];
    const multiples = high < 2 * low ? [1, 1.1, 1.2, 1.4, 1.6, 2, 2.5, 3, 4, 5, 6, 7, 8, 9] : high < 6 * low ? [1, 1.5, 2, 3, 5, 7] : high < 300 * low ? [1, 2, 5] : [1];
    for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power++) ticks.push(...multiples.map((x) => x * 10 ** power));
    return ticks.filter((tick) => tick >= low && tick <= high);
  }

  // On a log scale. Gives the date that lies under a pointer.
  function drawCourse(svg, data, cells, row, date) {
    const { width, height } = svg.getBoundingClientRect();
    const [mean, lower, upper, ratio] = ["mean", "lower", "upper", "ratio"].map((column) => data.dates.map((_, i) => cells.value(column, row, i)));
    // Raw ratios widen the scale, but not so far that the band is lost.
    const [least, most] = [Math.max(1e-9, Math.min(data.threshold, ...lower)), Math.max(data.threshold, ...upper)];
    const low = Math.max(least / 2, Math.min(least, ...ratio.filter((value) => value > 0))) / 1.06;
    const high = Math.min(most * 2, Math.max(most, ...ratio.filter((value) => value > 0))) * 1.06;
    const [left, step] = [46, (width - 54) / data.dates.length];
    const x = (i) => +(left + (i + 0.5) * step).toFixed(1);
    const y = (value) => +(height - 26 - Math.min(1, Math.max(0, Math.log(value / low) / Math.log(high / low))) * (height - 34)).toFixed(1);
    const points = (values) => values.map((value, i) => `${x(i)},${y(value)}`);

    svg.replaceChildren();
    svg.setAttribute("aria-label", `Relative risk over time in ${data.names[row]}`);
    for (const tick of ratioTicks(low, high)) {
      add(svg, "line", { x1: left, x2: width - 8, y1: y(tick), y2: y(tick), stroke: "#e4e8ec" });
      add(svg, "text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, format(tick));
    }
    const room = 7 * Math.max(...data.dates.map((label) => label.length)) + 16;
    for (let i = 0; i < data.dates.length; i += Math.ceil(room / step)) {
      if (x(i) + room / 2 - 8 > width) break;
      add(svg, "line", { x1: x(i), x2: x(i), y1: y(low), y2: y(low) + 4, stroke: RULE });
      add(svg, "text", { x: x(i), y: height - 7, "text-anchor": "middle" }, data.dates[i]);
    }
    add(svg, "polygon", { points: [...points(lower), ...points(upper).reverse()].join(" "), fill: BAND });
    add(svg, "line", { x1: left, x2: width - 8, y1: y(data.threshold), y2: y(data.threshold), stroke: "#66727f" });
    add(svg, "line", { x1: x(date), x2: x(date), y1: y(high), y2: y(low), stroke: INK, opacity: 0.35 });
    add(svg, "polyline", { points: points(mean).join(" "), fill: "none", stroke: BLUE, "stroke-width": 1.8 });
    const r = Math.max(1.3, Math.min(2.8, step / 2.2));
    ratio.forEach((value, i) => {
      if (value >= low && value <= high) add(svg, "circle", { cx: x(i), cy: y(value), r, fill: INK });
      else if (!Number.isNaN(value)) add(svg, "path", { d: `M${x(i)} ${y(value)}l${-r} ${value < low ? -2 * r : 2 * r}h${2 * r}z`, fill: INK });
    });
    return (event) => Math.min(data.dates.length - 1, Math.max(0, Math.floor((event.clientX - svg.getBoundingClientRect().left - left) / step)));
  }

  function setUp(atlas) {
    const data = JSON.parse(atlas.querySelector("script").textContent);
    const [frame, key, measures, slider, when, select, output, svg] = [".frame", ".scale", ".measure", "input", ".when", ".region", "output", "svg"].map(
      (selector) => atlas.querySelector(selector),
    );
    atlas.hidden = false;
    const cells = cellsOf(data);
    const map = frame && mapOn(frame, data, layouts[atlas.dataset.layout].outlines);
    for (const row of data.order) select.add(new Option(data.names[row], data.ids[row]));
    for (const measure of map ? data.measures : []) measures.add(new Option(measure.label, measure.column));
    let [row, date] = [data.first, data.dates.length - 1];

    function showRegion() {
      select.value = data.ids[row];
      output.textContent = cells.reading(row, date);
      map?.mark(row);
      if (!svg) return;
      const dateAt = drawCourse(svg, data, cells, row, date);
      svg.onpointermove = (event) => showTooltip(event, cells.reading(row, dateAt(event)));
      svg.onclick = (event) => showDate(dateAt(event));
    }

    function showDate(chosen) {
      date = chosen;
      if (slider) {
        slider.value = date;
        slider.setAttribute("aria-valuetext", (when.textContent = data.dates[date]));
      }
      if (map) {
        const measure = data.measures[measures.selectedIndex];
        map.fill((region) => {
          const value = cells.value(measure.column, region, date);
          return Number.isNaN(value) ? data.noValue : measure.colours[measure.breaks.filter((bound) => value >= bound).length];
        });
        frame.setAttribute("aria-label", `Map: ${measure.label} ${data.dates[date]}`);
        drawKey(key, measure);
      }
      showRegion();
    }

    if (map) {
      frame.onpointermove = frame.onpointerdown = (event) => {
        const under = map.rowAt(event);
        showTooltip(event, under < 0 ? "" : cells.reading(under, date));
      };
      frame.onclick = (event) => pickRegion(data.ids[map.rowAt(event)]);
      measures.onchange = () => showDate(date);
    }
    for (const surface of [frame, svg].filter(Boolean)) surface.onmouseleave = (event) => showTooltip(event, "");
    if (slider) slider.oninput = () => showDate(slider.valueAsNumber);
    select.onchange = () => pickRegion(select.value);
    document.addEventListener("region", (event) => {
      if (data.ids.includes(event.detail)) row = data.ids.indexOf(event.detail);
      showRegion();
    });
    // The observer also makes the first drawing. In print the atlas has no width.
    let drawnAt = 0;
    new ResizeObserver(() => {
      if (!atlas.clientWidth || atlas.clientWidth === drawnAt) return;
      drawnAt = atlas.clientWidth;
      requestAnimationFrame(() => {
        map?.outline();
        showDate(date);
      });
    }).observe(atlas);
  }

  document.querySelectorAll(".atlas").forEach(setUp);
})();
