// A map and sections through one cell of the model. Axis 0 runs to the right, 1 up and 2 down.

const BLANK = 65535;

class ModelView {
  constructor(model, stations, onSite) {
    Object.assign(this, model, { stations, onSite, chosen: 0 });
    this.shape = model.axes.map((axis) => axis.walls.length - 1);
    for (const field of this.fields) {
      field.cells = unpack(field.cells, Uint16Array);
      html(byId("field"), "option", field.label);
    }
    this.at = [0, 1].map((axis) => this.cell(axis, this.middle(axis))).concat(model.start);

    const slider = byId("depth");
    slider.max = this.shape[2] - 1;
    slider.addEventListener("input", () => this.move({ 2: slider.valueAsNumber }));
    for (const id of ["field", "padding"]) byId(id).addEventListener("change", () => this.draw());
    byId("field").parentNode.hidden = this.fields.length < 2;
    byId("model").hidden = !this.fields.length;
  }

  get field() {
    return this.fields[byId("field").selectedIndex];
  }

  middle(axis) {
    const places = this.stations.flatMap((each) => (each.place ? [each.place[axis]] : [])).sort((a, b) => a - b);
    const [low, high] = this.axes[axis].limits;
    return places[places.length >> 1] ?? (low + high) / 2;
  }

  cell(axis, coordinate) {
    return this.axes[axis].walls.slice(1, -1).filter((wall) => wall <= coordinate).length;
  }

  centre(axis, cell = this.at[axis]) {
    const walls = this.axes[axis].walls;
    return (walls[cell] + walls[cell + 1]) / 2;
  }

  // The value in the current cell, with some of its indices replaced.
  value(indices) {
    const [i, j, k] = Object.assign([...this.at], indices);
    const steps = this.field.cells[(i * this.shape[1] + j) * this.shape[2] + k];
    return steps === BLANK ? NaN : this.field.least + steps * this.field.step;
  }

  // Resistivity takes the whole palette, with conductors warm. Other fields run from pale to dark blue.
  colour(value) {
    if (Number.isNaN(value)) return "#b3b3b3";
    const [low, high] = this.field.limits;
    const share = Math.min(Math.max((value - low) / (high - low), 0), 1);
    return `rgb(${this.palette[Math.round(this.field.logarithmic ? 255 * share : 128 + 127 * share)]})`;
  }

  axis(index) {
    const { label, walls, limits } = this.axes[index];
    const ends = byId("padding").checked ? [walls[0], walls.at(-1)] : limits;
    return { label, limits: index === 2 ? [ends[1], ends[0]] : ends };
  }

  move(indices) {
    Object.assign(this.at, indices);
    this.draw();
  }

  choose(station) {
    this.chosen = station;
    this.draw();
  }

  draw() {
    if (!this.fields.length) return;
    for (const id of ["map", "sections", "scale"]) byId(id).replaceChildren();
    byId("depth").value = this.at[2];
    byId("layer").textContent = this.layers[this.at[2]];
    if (this.shape[0] * this.shape[1] === 1) {
      this.column(byId("map"));
      return;
    }
    if (this.shape[1] === 1) {
      this.cut(byId("sections"), 0, 2, 280);
      this.profile(byId("map"));
    } else {
      const [wide, tall] = [0, 1].map((index) => this.axis(index).limits).map(([low, high]) => high - low);
      this.cut(byId("map"), 0, 1, Math.max((440 * tall) / wide, 60));
      this.cut(byId("sections"), 0, 2, 180);
      this.cut(byId("sections"), 1, 2, 180);
    }
    this.scale();
  }

  // A layered model is one curve, against the logarithm of depth.
  column(parent) {
    const { label, walls } = this.axes[2];
    const logs = walls.map((wall, cell) => Math.log10(cell ? wall - walls[0] : (walls[1] - walls[0]) / 2));
    const values = logs.slice(1).flatMap((_, cell) => Array(2).fill(this.value({ 2: cell })));
    const down = { label, logarithmic: true, limits: [logs.at(-1), logs[0]] };
    const chart = frame(parent, { ...this.field, limits: span(values, 1) }, down, 440, 280);
    line(chart, values, logs.slice(1).flatMap((log, cell) => [logs[cell], log]), "#1c2228");
    for (const part of byId("model").querySelectorAll(".hint, label:has(input)")) part.hidden = true;
  }

  // A 2-D model has no map, so the slider picks the depth of a curve.
  profile(parent) {
    const walls = this.axes[0].walls;
    const values = walls.slice(1).flatMap((_, cell) => Array(2).fill(this.value({ 0: cell })));
    const up = { ...this.field, limits: span([...this.field.limits, ...values]) };
    const steps = walls.slice(1).flatMap((wall, cell) => [walls[cell], wall]);
    line(frame(parent, this.axis(0), up, 440, 280), steps, values, "#1c2228");
  }

  cut(parent, across, up, height) {
    const shrink = Math.min(500 / height, 1);
    const chart = frame(parent, this.axis(across), this.axis(up), 440 * shrink, height * shrink);
    chart.area.ownerSVGElement.style.maxHeight = "38rem";
    const { area, x, y, width } = chart;
    const image = svg(area, "image", { class: "cells", width, height: chart.height, href: this.picture(chart, across, up) });
    if (this.shape[1] > 1) svg(area, "path", { class: "cut", d: `M${x(this.centre(across))} 0v${chart.height}` });
    svg(area, "path", { class: "cut", d: `M0 ${y(this.centre(up))}h${width}` });
    this.sites(chart, across, up);

    const under = (event) => {
      const point = new DOMPoint(event.clientX, event.clientY).matrixTransform(image.getScreenCTM().inverse());
      const back = (scale, pixel) => (pixel - scale(0)) / (scale(1) - scale(0));
      return { [across]: this.cell(across, back(x, point.x)), [up]: this.cell(up, back(y, point.y)) };
    };
    image.addEventListener("click", (event) => this.move(under(event)));
    image.addEventListener("mousemove", (event) => {
      const value = this.value(under(event));
      const text = Number.isNaN(value) ? "air" : brief(this.field.logarithmic ? 10 ** value : value);
      byId("probe").textContent = `${this.field.label}: ${text}`;
    });
  }

  picture({ x, y, width, height }, across, up) {
    const canvas = Object.assign(document.createElement("canvas"), { width: 2 * width, height: 2 * height });
    const pen = canvas.getContext("2d");
    const pixels = (axis, scale) => this.axes[axis].walls.map((wall) => Math.round(2 * scale(wall)));
    const [xs, ys] = [pixels(across, x), pixels(up, y)];
    for (let i = 0; i < this.shape[across]; i++) {
      for (let j = 0; j < this.shape[up]; j++) {
        pen.fillStyle = this.colour(this.value({ [across]: i, [up]: j }));
        pen.fillRect(xs[i], ys[j], xs[i + 1] - xs[i], ys[j + 1] - ys[j]);
      }
    }
    if (this.ground && up === 2) this.cover(pen, across, (place) => 2 * x(place), (depth) => 2 * y(depth));
    return canvas.toDataURL();
  }

  // Air and sea, down to the surface that cuts the cells. That is known at their walls and their middles.
  cover(pen, across, x, y) {
    const held = 2 * this.at[1 - across] + 1;
    const depths = across ? this.ground[held] : this.ground.map((row) => row[held]);
    const places = this.axes[across].walls.flatMap((wall, cell) => (cell ? [this.centre(across, cell - 1), wall] : wall));
    const top = this.axes[2].walls[0];
    const outline = new Path2D(`M${x(places[0])} ${y(top)}`);
    places.forEach((place, index) => outline.lineTo(x(place), y(depths[index])));
    outline.lineTo(x(places.at(-1)), y(top));
    pen.clip(outline);
    for (const [depth, value] of [[top, NaN], ...(this.sea ? [[this.sea.level, this.value(this.sea.cell)]] : [])]) {
      pen.fillStyle = this.colour(value);
      pen.fillRect(0, Math.max(y(depth), 0), pen.canvas.width, pen.canvas.height);
    }
  }

  // A section shows the sites within a cell of it.
  sites({ above, x, y, width, height }, across, up) {
    const held = 3 - across - up;
    this.stations.forEach(({ name, place }, index) => {
      if (!place || (held < 2 && Math.abs(this.cell(held, place[held]) - this.at[held]) > 1)) return;
      const [cx, cy] = [x(place[across]), Math.max(y(place[up]), 0)];
      if (cx < 0 || cx > width || cy > height) return;
      const mark = svg(above, "circle", { class: index === this.chosen ? "site chosen" : "site", cx, cy, r: 3.2 });
      svg(mark, "title", {}, name);
      mark.addEventListener("click", () => this.onSite(index));
    });
  }

  scale() {
    const { area, width } = frame(byId("scale"), this.field, { label: "", limits: [0, 1], bare: true }, 290, 12);
    const [low, high] = this.field.limits;
    for (let x = 0; x < width; x += 2) {
      svg(area, "rect", { x, width: 3, height: 12, fill: this.colour(low + ((high - low) * x) / width) });
    }
  }
}
