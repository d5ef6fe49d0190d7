// The observed and predicted data of one station at a time.

function stationsOf(surveys) {
  return surveys.flatMap((survey) => {
    for (const series of survey.series) {
      for (const key of ["station", "x", "observed", "error", "predicted"]) series[key] = unpack(series[key]);
    }
    const rms = unpack(survey.rms);
    return survey.names.map((name, number) => ({ survey, name, number, rms: rms[number], place: survey.places[number] }));
  });
}

function withRms({ name, rms }) {
  return Number.isFinite(rms) ? `${name} (RMS ${rms.toFixed(2)})` : name;
}

function drawStation(station, colours) {
  const { survey } = station;
  const panels = new Map();
  for (const series of survey.series) {
    const own = [...series.station.keys()].filter((index) => series.station[index] === station.number);
    const [x, observed, error, predicted] = ["x", "observed", "error", "predicted"].map((key) =>
      own.map((index) => series[key][index]),
    );
    const curve = { ...series, x: survey.xLogarithmic ? x.map(Math.log10) : x, observed, error, predicted };
    if (own.length) panels.set(series.panel, [...(panels.get(series.panel) ?? []), curve]);
  }
  byId("site-name").textContent = withRms(station);
  byId("curves").replaceChildren();
  for (const [label, curves] of panels) drawPanel(html(byId("curves"), "div"), survey, label, curves, colours);
}

function drawPanel(parent, survey, label, curves, colours) {
  const [{ logarithmic, cyclic, least_span }] = curves;
  const values = curves.flatMap((curve) => [...curve.observed, ...curve.predicted]);
  const chart = frame(
    parent,
    { label: survey.xLabel, logarithmic: survey.xLogarithmic, limits: span(curves.flatMap((curve) => curve.x)) },
    { label, logarithmic, limits: span(values, least_span) },
  );
  const { area, x, y } = chart;
  curves.forEach((curve, number) => {
    const stroke = colours[number % colours.length];
    const joined = survey.joined && curve.x.length > 1;
    curve.x.forEach((place, index) => {
      const [value, error, predicted] = [curve.observed[index], curve.error[index] || 0, curve.predicted[index]];
      if (Number.isFinite(value + error)) {
        svg(area, "path", { d: `M${x(place)} ${y(value - error)}V${y(value + error)}`, stroke });
        svg(area, "circle", { class: "observed", cx: x(place), cy: y(value), r: 2.8, fill: "white", stroke });
      }
      if (!joined && Number.isFinite(predicted)) {
        svg(area, "path", { d: `M${x(place) - 3} ${y(predicted)}h6m-3 -3v6`, stroke });
      }
    });
    // No line crosses a source, or the jump of a phase from -180° to 180°.
    const parted = (index) =>
      (!survey.xLogarithmic && curve.x[index - 1] * curve.x[index] < 0) ||
      (cyclic && Math.abs(curve.predicted[index] - curve.predicted[index - 1]) > 180);
    if (joined) line(chart, curve.x, curve.predicted, stroke, parted);
  });
  legend(parent, curves.map((curve) => curve.name), colours);
}

function drawSiteRms(stations, chosen, onSite) {
  byId("site-rms").replaceChildren();
  const most = stations.reduce((most, { rms }) => Math.max(most, rms || 0), 0);
  if (!most) return;
  const across = { label: "Sites; click one to see its fit", limits: [0, stations.length], bare: true };
  const { area, x, y } = frame(byId("site-rms"), across, { label: "RMS misfit", limits: [0, 1.08 * most] }, 1040, 90);
  stations.forEach((station, index) => {
    const top = y(station.rms || 0);
    const shape = { x: x(index + 0.1), y: top, width: x(0.8), height: y(0) - top };
    const bar = svg(area, "rect", { class: index === chosen ? "bar chosen" : "bar", ...shape });
    svg(bar, "title", {}, withRms(station));
    bar.addEventListener("click", () => onSite(index));
  });
}
