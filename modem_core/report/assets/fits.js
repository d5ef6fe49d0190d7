// The observed and predicted data of one station at a time.

const COLUMNS = { station: Float32Array, x: Float32Array, observed: Float32Array, error: Float32Array,
  predicted: Float32Array, datum: Int32Array, ignored: Uint8Array };
const hiddenCurves = new Set();

function stationsOf(surveys, editors) {
  return surveys.flatMap((survey) => {
    for (const series of [...survey.series, ...survey.measured]) {
      for (const [key, Type] of Object.entries(COLUMNS)) if (key in series) series[key] = unpack(series[key], Type);
    }
    for (const panel in survey.limits) survey.limits[panel] = unpack(survey.limits[panel]);
    const [rms, editor] = [unpack(survey.rms), editors[survey.number]];
    return survey.names.map((name, number) => ({ survey, editor, name, number, rms: rms[number], place: survey.places[number] }));
  });
}

function withRms({ name, rms }) {
  return Number.isFinite(rms) ? `${name} (RMS ${rms.toFixed(2)})` : name;
}

// A station's part of each series, as points.
function curvesAt({ survey, number }, all) {
  return all.flatMap((series) => {
    const points = [];
    series.station.forEach((station, index) => {
      if (station !== number) return;
      const point = Object.fromEntries(Object.keys(COLUMNS).map((key) => [key, series[key]?.[index]]));
      points.push({ ...point, x: survey.xLogarithmic ? Math.log10(point.x) : point.x });
    });
    return points.length ? [{ ...series, points }] : [];
  });
}

// The rules that drop some of a station's data, or that name it and do something else to them.
function rulesOf(station) {
  const { editor } = station;
  const data = curvesAt(station, station.survey.series).flatMap(({ points }) => points.map(({ datum }) => datum));
  const dropping = new Set(data.filter((datum) => editor.isDropped(datum)).map((datum) => editor.rule[datum]));
  const names = ([, site, source]) => [site, source].includes(station.name);
  return [
    ...editor.rules.map((cells, index) => ({ cells, drops: dropping.has(index) })),
    ...editor.newRules().filter(names).map((cells) => ({ cells, drops: cells[0] === "drop" })),
  ].filter(({ cells, drops }) => drops || (cells[0] !== "drop" && names(cells)));
}

function drawStation(station, colours) {
  const { survey, editor } = station;
  const [curves, measured] = [survey.series, survey.measured].map((all) => curvesAt(station, all));
  const limits = span([...curves, ...measured].flatMap(({ points }) => points.map(({ x }) => x)));
  const across = { label: survey.xLabel, logarithmic: survey.xLogarithmic, limits };
  const redraw = () => drawStation(station, colours);
  byId("site-name").textContent = withRms(station);
  byId("curves").replaceChildren();
  for (const label of new Set(curves.map(({ panel }) => panel))) {
    const own = curves.filter(({ panel }) => panel === label);
    const [low, high] = survey.limits[label].slice(2 * station.number);
    const up = { label, logarithmic: own[0].logarithmic, limits: high > low ? [low, high] : [0, 1] };
    const parent = html(byId("curves"), "div");
    const chart = frame(parent, across, up);
    const ground = svg(chart.area, "rect", { class: "ground", width: chart.width, height: chart.height });
    const marks = own.flatMap((curve, number) => {
      if (hiddenCurves.has(curve.name.split(" +")[0])) return [];
      const colour = colours[number % colours.length];
      drawMeasured(chart, measured.find(({ panel, name }) => panel === label && name === curve.name), colour);
      return drawCurve(chart, survey, editor, curve, colour);
    });
    listen(chart, ground, marks, editor, redraw);
    legend(parent, own.map(({ name }) => name), colours).forEach((entry, number) => {
      const name = own[number].name.split(" +")[0];
      entry.classList.toggle("off", hiddenCurves.has(name));
      entry.addEventListener("click", () => (hiddenCurves.delete(name) || hiddenCurves.add(name), redraw()));
    });
  }
  listRules(station);
  editor.showState();
}

function drawMeasured({ area, x, y, height }, curve, colour) {
  for (const point of curve?.points ?? []) {
    const look = point.ignored ? { r: 2.4, fill: "none", stroke: colour } : { r: 1.5, fill: colour };
    const cy = Math.min(Math.max(y(point.observed), 0), height);
    if (Number.isFinite(cy)) svg(area, "circle", { class: "measured", cx: x(point.x), cy, ...look });
  }
}

// Returns where each datum is drawn.
function drawCurve(chart, survey, editor, { points, cyclic }, stroke) {
  const { area, x, y, height } = chart;
  const within = (value, margin) => Math.min(Math.max(y(value), margin), height - margin);
  const known = points.filter(({ predicted }) => Number.isFinite(predicted));
  if (survey.joined && known.length > 1) {
    // No line crosses a source, or the jump of a phase from -180° to 180°.
    const parted = (index) =>
      (!survey.xLogarithmic && known[index - 1].x * known[index].x < 0) ||
      (cyclic && Math.abs(known[index].predicted - known[index - 1].predicted) > 180);
    line(chart, known.map((each) => each.x), known.map((each) => each.predicted), stroke, parted);
  } else {
    for (const each of known) svg(area, "path", { d: `M${x(each.x) - 3} ${y(each.predicted)}h6m-3 -3v6`, stroke });
  }
  return points.filter(({ observed }) => Number.isFinite(observed)).map(({ datum, observed, error, x: place }) => {
    const [cx, cy, dropped] = [x(place), within(observed, 4), editor.isDropped(datum)];
    const beyond = y(observed) < 0 ? -1 : y(observed) > height ? 1 : 0;
    if (!dropped && !beyond && error) {
      svg(area, "path", { class: "line", d: `M${cx} ${within(observed - error, 0)}V${within(observed + error, 0)}`, stroke });
    }
    const state = `${dropped ? "dropped" : "observed"}${editor.changes.has(datum) ? " changed" : ""}`;
    const mark = svg(area, "g", { class: `point ${state}`, transform: `translate(${cx} ${cy})`, stroke, fill: "white" });
    svg(mark, "title", {}, editor.describe(datum));
    svg(mark, "circle", { class: "target", r: 5, stroke: "none" });
    if (beyond) svg(mark, "path", { d: `M-3.5 ${-3 * beyond}h7L0 ${3.5 * beyond}z`, fill: dropped ? "white" : stroke });
    if (dropped) svg(mark, "path", { d: "M-3 -3l6 6m0 -6l-6 6", "stroke-width": beyond ? 0.8 : 1.4 });
    if (!dropped && !beyond) svg(mark, "circle", { r: 2.8 });
    return { datum, cx, cy };
  });
}

// A click turns the nearest point over. A drag drops or restores all in its box.
function listen({ area }, ground, marks, editor, redraw) {
  const place = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(ground.getScreenCTM().inverse());
  area.addEventListener("pointerdown", (down) => {
    if (down.button) return;
    const [start, box, ended] = [place(down), svg(area, "rect", { class: "box" }), new AbortController()];
    const on = (name, act) => addEventListener(name, act, { signal: ended.signal });
    const boxTo = ({ x, y }) => ({
      x: Math.min(x, start.x), y: Math.min(y, start.y), width: Math.abs(x - start.x), height: Math.abs(y - start.y),
    });
    on("pointermove", (event) => Object.entries(boxTo(place(event))).forEach((pair) => box.setAttribute(...pair)));
    on("pointercancel", () => (ended.abort(), box.remove()));
    on("pointerup", (event) => {
      ended.abort();
      const [{ x, y, width, height }, reason] = [boxTo(place(event)), byId("reason").value];
      if (Math.hypot(width, height) > 4) {
        const inside = marks.filter(({ cx, cy }) => cx >= x && cx <= x + width && cy >= y && cy <= y + height);
        editor.set(inside.map(({ datum }) => datum), byId("drop").checked, reason);
      } else {
        const distance = ({ cx, cy }) => Math.hypot(cx - start.x, cy - start.y);
        const [nearest] = marks.filter((mark) => distance(mark) < 8).sort((a, b) => distance(a) - distance(b));
        if (nearest) editor.set([nearest.datum], !editor.isDropped(nearest.datum), reason);
      }
      redraw();
    });
  });
}

function listRules(station) {
  byId("rules").replaceChildren();
  for (const { cells } of rulesOf(station)) {
    const [action, site, source, component, from, to, value, reason] = cells;
    const [start, end] = [from, to].map((each) => each !== null && brief(each));
    const band = start && end ? [...new Set([start, end])].join(" to ") : start ? `from ${start}` : end && `up to ${end}`;
    const others = [site, source].filter((name) => name && name !== station.name);
    const row = html(byId("rules"), "tr");
    html(row, "th", [action, value ?? ""].join(" "));
    html(row, "td", [...others, component || "all components"].join(", "));
    html(row, "td", band ? `${band} ${station.editor.unit}` : "throughout");
    html(row, "td", reason);
  }
}

function drawSiteRms(stations, surveys, chosen, onSite) {
  byId("site-rms").replaceChildren();
  if (!stations.some(({ rms }) => rms)) return;
  const most = Math.max(...surveys.map((survey) => survey.highestBar));
  const across = { label: "Sites; click one to see its fit", limits: [0, stations.length], bare: true };
  const { area, x, y } = frame(byId("site-rms"), across, { label: "RMS misfit", limits: [0, most] }, 1040, 90);
  stations.forEach((station, index) => {
    const top = y(Math.min(station.rms || 0, most));
    const shape = { x: x(index + 0.1), y: top, width: x(0.8), height: y(0) - top };
    const state = `${index === chosen ? " chosen" : ""}${station.rms > most ? " cut-off" : ""}`;
    const bar = svg(area, "rect", { class: `bar${state}`, ...shape });
    svg(bar, "title", {}, withRms(station));
    bar.addEventListener("click", () => onSite(index));
  });
}
