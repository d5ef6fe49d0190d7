// What the user drops and restores in one survey, and the rules file that says so.

class Editor {
  constructor(edits) {
    Object.assign(this, edits, { changes: new Map(), earlier: [], unsaved: false });
    for (const [name, text] of Object.entries(edits.columns)) this[name] = unpack(text, Int32Array);
  }

  // The site, source and component of a datum, as a rule names them.
  names(datum) {
    return [this.sites[this.site[datum]], this.sources[this.source[datum]], this.components[this.component[datum]]];
  }

  isDropped(datum) {
    return this.rule[datum] >= 0 !== this.changes.has(datum);
  }

  describe(datum) {
    const place = `${this.names(datum).filter(Boolean).join(", ")} at ${brief(this.bands[this.band[datum]])} ${this.unit}`;
    const reason = this.changes.get(datum) ?? this.rules[this.rule[datum]]?.at(-1);
    const state = this.isDropped(datum) ? "dropped" : this.changes.has(datum) ? "restored" : "";
    return [place.trim(), state, reason].filter(Boolean).join(": ");
  }

  // Each curve's data, in the order of their bands.
  get curves() {
    if (this.grouped) return this.grouped;
    this.grouped = new Map();
    for (const datum of [...this.band.keys()].sort((a, b) => this.band[a] - this.band[b])) {
      const key = JSON.stringify(this.names(datum));
      if (!this.grouped.has(key)) this.grouped.set(key, []);
      this.grouped.get(key).push(datum);
    }
    return this.grouped;
  }

  // Data that no rule could tell apart, such as repeated readings, change together.
  set(data, dropped, reason) {
    if (data.every((datum) => this.isDropped(datum) === dropped)) return;
    this.earlier.push(new Map(this.changes));
    for (const datum of data) {
      for (const twin of this.curves.get(JSON.stringify(this.names(datum)))) {
        if (this.band[twin] !== this.band[datum] || this.isDropped(twin) === dropped) continue;
        if (!this.changes.delete(twin)) this.changes.set(twin, reason);
      }
    }
    this.unsaved = true;
  }

  undo() {
    this.unsaved ||= this.earlier.length > 0;
    this.changes = this.earlier.pop() ?? this.changes;
  }

  // The changes as rules. Neighbours on a curve share one, and so do components with the same band.
  newRules() {
    const rules = new Map();
    for (const data of this.changes.size ? this.curves.values() : []) {
      const state = (datum) => this.changes.has(datum) && `${this.isDropped(datum)} ${this.changes.get(datum)}`;
      for (let first = 0, last = 0; first < data.length; first = ++last) {
        if (!state(data[first])) continue;
        while (state(data[last + 1]) === state(data[first])) last++;
        const [site, source, component] = this.names(data[first]);
        const band = [first, last].map((index) => this.bands[this.band[data[index]]]);
        const action = this.isDropped(data[first]) ? "drop" : "restore";
        const rule = [action, site, source, component, ...band, null, this.changes.get(data[first])];
        const key = JSON.stringify(rule.filter((_, column) => column !== 3));
        if (rules.has(key)) rules.get(key)[3] += ` ${component}`;
        else rules.set(key, rule);
      }
    }
    return [...rules.values()];
  }

  save() {
    const rows = [...this.rules.slice(...this.inFile), ...this.newRules()].map((rule) => rule.map(cell).join(","));
    const url = URL.createObjectURL(new Blob([[...this.head, ...rows, ""].join("\n")], { type: "text/csv" }));
    Object.assign(document.createElement("a"), { href: url, download: this.file }).click();
    this.unsaved = false;
    this.showState();
  }

  showState() {
    const dropped = [...this.changes.keys()].filter((datum) => this.isDropped(datum)).length;
    const state = `${dropped} dropped and ${this.changes.size - dropped} restored here, ${this.unsaved ? "not saved yet" : "saved"}`;
    byId("changes").textContent = this.changes.size || this.unsaved ? state : "";
    byId("undo").disabled = !this.earlier.length;
    byId("save").textContent = `Save ${this.file}`;
    byId("saving").textContent = this.named
      ? `Put the saved file in place of the ${this.file} that the run file names, and invert again.`
      : `Put the saved file beside the run file, name it last in this [[survey]] as edits = "${this.file}", and invert again.`;
  }
}

// As `write_table` writes it: a spreadsheet must not run a name as a formula.
function cell(value) {
  if (typeof value !== "string") return value ?? "";
  const guarded = /^([=+\-@']|(#\p{L}[\p{L}\d/.]*[!?]|#N\/A|#{3,}|Err:\d{3})$)/u;
  const text = value.replace(/\s*[\r\n]+\s*/g, " ").trim().replace(guarded, "'$1");
  return /^[#!]|[,;\t"]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
