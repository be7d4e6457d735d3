// The charts of the capacity of vehicles, and of the offsets of the cells in a pack.

// More intervals than this would hide each other.
const MAX_BANDS = 3;

function showFieldCapacity({ lines, dated }) {
  const show = (chart, key, label) => {
    const series = lines.map((line) => {
      const [y, low, high] = line[key];
      const band = line.rank !== null && line.rank < MAX_BANDS ? { low, high } : {};
      return { ...line, y, ...band, dots: line.rank === null ? 0 : 2.5, joined: true };
    });
    showFleet(chart, series, { x: dated ? "Date" : "Day", y: label, dateX: dated });
  };
  show(charts["field-capacity"], "capacity", "Capacity (Ah)");
  show(charts["field-soh"], "soh", "Capacity (%)");
}

function showPack({ cells: names, offsets, unusual }) {
  const group = (name, colour, dots, isUnusual) => {
    const indices = names.map((_, k) => k).filter((k) => Boolean(unusual[k]) === isUnusual);
    const of = (values) => indices.map((k) => values[k]);
    return { name, colour, dots, x: indices.map((k) => k + 1), y: of(offsets), names: of(names) };
  };
  const groups = [group("Ordinary", colours[0], 3, false), group("Unusual", colours[1], 5, true)];
  const series = groups.filter((one) => one.x.length);
  const axes = { x: "Position in the pack", y: "Offset (mV)", integerX: true };
  charts.offsets.show(series, axes, series.map(legendEntry));
}

if (data.capacity) showFieldCapacity(data.capacity);
if (data.packs.length) {
  byId("pack").replaceChildren(...data.packs.map((pack, index) => new Option(pack.name, index)));
  byId("pack").onchange = (event) => showPack(data.packs[event.target.value]);
  showPack(data.packs[0]);
}
