// The report's charts and its cell picker. Names only ever enter the page as text nodes.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const { cells, colours, grey, labels } = data;
const charts = Object.fromEntries(
  [...document.querySelectorAll("figure")].map((figure) => [figure.id, new Chart(figure)]),
);
const rowOf = new Map(cells.id.map((id, row) => [id, row]));
const MOST_OPTIONS = 1200;
const MOST_JOINED = 40;
// Viridis, without its last yellow.
const RAMP = ["#440154", "#443a83", "#31688e", "#21918c", "#35b779", "#90d743", "#c8e020"];
let current = data.first;

function shade(share) {
  const place = share * (RAMP.length - 1);
  const below = Math.min(Math.floor(place), RAMP.length - 2);
  const channel = (colour, at) => parseInt(colour.slice(at, at + 2), 16);
  const mixed = [1, 3, 5].map((at) => {
    const [from, to] = [channel(RAMP[below], at), channel(RAMP[below + 1], at)];
    return Math.round(from + (place - below) * (to - from));
  });
  return `rgb(${mixed})`;
}

function swatch(background, className = "") {
  const patch = element("i", { className });
  patch.style.background = background;
  return patch;
}

const keyOf = ({ name, colour }) => element("span", {}, swatch(colour), name);
const overCycles = (y) => ({ x: labels.cycle, y, wholeX: true });
const dotsFor = (x) => (x.length > 300 ? 1.3 : 2.3);

/** A curve's points are pairs of little-endian 16-bit numbers. */
function decode([charges, cycle, start, step, unit, packed], factor) {
  const bytes = new DataView(Uint8Array.from(atob(packed), (c) => c.charCodeAt(0)).buffer);
  const column = (offset, value) =>
    Array.from({ length: bytes.byteLength / 4 }, (_, k) => value(bytes.getInt16(4 * k + offset, true)));
  const scale = factor * (charges ? unit : -unit);
  return {
    name: `${charges ? "Charge" : "Discharge"} of cycle ${spell(cycle)}`,
    cycle,
    x: column(0, (place) => start + step * place),
    y: column(2, (level) => scale * level),
  };
}

/** The unit of charge that suits a cell, as a factor and a way to put it into a label. */
function unitOf(cell) {
  const largest = Math.max(...cell.capacity.flatMap((one) => one.y));
  const [factor, unit] = largest < 1e-4 ? [1e6, "µAh"] : largest < 0.1 ? [1e3, "mAh"] : [1, "Ah"];
  return { factor, label: (words) => words.replace("Ah", unit) };
}

function showFade() {
  const { lines, band } = data.fade ?? { lines: [] };
  const series = lines.map((line) => ({
    ...line,
    colour: line.rank === null ? `${grey}70` : colours[line.rank],
    width: line.rank === null ? 1 : 2.2,
    pick: () => visit(line.id),
  }));
  const named = series.filter((one) => one.rank !== null).sort((a, b) => a.rank - b.rank);
  const others = series.filter((one) => one.rank === null);
  const middle = band ? [{ ...band, name: "Median, with 5th to 95th percentile", colour: "#000" }] : [];
  const keys = [...named, ...middle, ...(others.length ? [{ name: "Other cells", colour: grey }] : [])];
  const axes = { x: "Cycles since the cell's first", y: "Capacity left (%)", wholeX: true };
  charts.fade.show([...others, ...middle, ...named], axes, keys.map(keyOf));
}

function showCurves(cell, directions, unit) {
  const series = cell.curves
    .filter(([charges]) => directions.includes(charges ? "charge" : "discharge"))
    .map((curve) => decode(curve, unit.factor));
  const cycles = series.map((one) => one.cycle);
  const [first, last] = [Math.min(...cycles), Math.max(...cycles)];
  for (const one of series) {
    one.colour = shade((one.cycle - first) / (last - first || 1));
    one.width = series.length > 40 ? 0.8 : 1.5;
  }
  const ramp = swatch(`linear-gradient(to right, ${RAMP})`, "ramp");
  const ways = directions.map((way) => (way === "charge" ? "charge up" : "discharge down"));
  charts.curves.show(series, { x: labels.voltage, y: unit.label(labels.dqdv) }, [
    element("span", {}, `Cycle ${spell(first)}`, ...(last > first ? [ramp, spell(last)] : [])),
    element("span", {}, `Curves shown: ${series.length}; ${ways.join(", ")}`),
  ]);
}

function showTracks(cell, direction, unit) {
  const tracks = cell.tracks.filter((track) => track.direction === direction);
  const show = (chart, title, values, label) => {
    const series = tracks.map((track) => ({
      name: track.name,
      colour: track.rank === null ? grey : colours[track.rank],
      dots: dotsFor(track.x),
      joined: track.rank !== null && track.x.length <= MOST_JOINED,
      x: track.x,
      y: values(track),
    }));
    chart.figure.firstElementChild.textContent = `${title} on ${direction}`;
    chart.show([...series].reverse(), overCycles(label), series.map(keyOf));
  };
  show(charts.voltages, "Peak voltage", (track) => track.voltage, labels.voltage);
  const heights = (track) => track.height.map((value) => value * unit.factor);
  show(charts.heights, "Peak height", heights, unit.label(labels.dqdv));
}

function showCapacity(cell, directions, unit) {
  const series = cell.capacity
    .filter((one) => directions.includes(one.direction))
    .map(({ direction, x, y }) => ({
      name: direction,
      colour: colours[direction === "charge" ? 0 : 1],
      dots: dotsFor(x) * (direction === "charge" ? 1.3 : 0.8),
      x,
      y: y.map((value) => value * unit.factor),
    }));
  charts.capacity.show(series, overCycles(unit.label(labels.passed)), series.map(keyOf));
}

function showHealth({ soh }) {
  const series = [];
  if (soh?.soh.some((value) => value !== null)) {
    const [x, y, low, high] = [soh.x, soh.soh, soh.soh_low, soh.soh_high];
    series.push({ name: "Estimate, with its interval", colour: colours[0], x, y, low, high });
    if (soh.doubtful.length) {
      const some = (values) => soh.doubtful.map((k) => values[k]);
      const name = "Unlike the training cells, so in doubt";
      series.push({ name, colour: colours[1], dots: dotsFor(x), x: some(x), y: some(y) });
    }
  }
  charts.soh.show(series, overCycles(labels.soh), series.map(keyOf));
  const lead = series.length ? "Where it is missing or in doubt" : "No state of health";
  byId("doubt").textContent = soh?.reason ? `${lead}: ${soh.reason}.` : "";
}

function showCharts() {
  const cell = data.drawn[current];
  const directions = byId("direction").value.split(" and ");
  const unit = unitOf(cell);
  const uneven = cell.capacity.filter((one) => one.varies && directions.includes(one.direction));
  byId("uneven").hidden = uneven.length === 0;
  showCurves(cell, directions, unit);
  showTracks(cell, directions.includes(cell.followed) ? cell.followed : directions[0], unit);
  showCapacity(cell, directions, unit);
  showHealth(cell);
}

function showCell(id) {
  current = id;
  const [row, cell] = [rowOf.get(id), data.drawn[id]];
  const capacity = cells.left[row] === null
    ? "Too few full cycles to tell its capacity."
    : `First capacity ${spell(cells.first_ah[row])} Ah, of which ${cells.left[row]} % is left in its last full cycle.`;
  const absent = cell ? "" : " Its curves were left out of this page; add them with --cell NAME.";
  byId("name").textContent = cells.cell[row];
  byId("facts").textContent = `Cycles: ${spell(cells.cycles[row])}. ${capacity}${absent}`;
  byId("reasons").replaceChildren(...(data.reasons[id] ?? []).map((one) => element("li", {}, one)));
  byId("charts").hidden = byId("direction").disabled = !cell;
  if (!cell) return;
  const ways = cell.capacity.map((one) => one.direction).sort();
  const [choices, before] = [new Set([ways.join(" and "), ...ways]), byId("direction").value];
  const options = [...choices].map((way) => new Option(way, way, false, way === before));
  byId("direction").replaceChildren(...options);
  showCharts();
}

/** Offer the cells whose names hold the words sought, drawn ones first; return their ids. */
function offer() {
  const sought = byId("find").value.toLowerCase();
  const name = (id) => cells.cell[rowOf.get(id)];
  const found = cells.id.filter((id, row) => cells.cell[row].toLowerCase().includes(sought));
  const order = (id) => (name(id).toLowerCase() === sought ? 0 : id in data.drawn ? 1 : 2);
  const ids = found.sort((a, b) => order(a) - order(b)).slice(0, MOST_OPTIONS);
  const options = ids.map((id) => new Option(name(id), id, false, id === current));
  if (ids.length < found.length || !ids.length) {
    const words = ids.length ? "Use Find for the others" : "No cell has that name";
    options.push(element("option", { disabled: true, selected: !ids.length }, words));
  }
  byId("picker").replaceChildren(...options);
  return ids;
}

function visit(id) {
  if (!rowOf.has(id)) return;
  showCell(id);
  byId("find").value = "";
  if (!offer().includes(id)) {
    byId("find").value = cells.cell[rowOf.get(id)];
    offer();
  }
  byId("cell").scrollIntoView();
}

byId("find").oninput = () => {
  if (offer().length) showCell(Number(byId("picker").value));
};
byId("picker").onchange = (event) => showCell(Number(event.target.value));
byId("direction").onchange = showCharts;
for (const link of document.querySelectorAll("a[data-cell]")) {
  link.onclick = () => visit(Number(link.dataset.cell));
}
showFade();
offer();
showCell(current);
