// The report's charts and its cell picker. Names enter the page only as text nodes, never as HTML.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const { cells, colours, grey, labels } = data;
const charts = Object.fromEntries(
  [...document.querySelectorAll("figure")].map((figure) => [figure.id, new Chart(figure)]),
);
const rowOf = new Map(cells.id.map((id, row) => [id, row]));
// A longer list makes the picker slow.
const MAX_OPTIONS = 1200;
// Above these counts, marks overlap: dots are not joined, and lines and dots get thinner.
const MAX_JOINED_DOTS = 40;
const MAX_THICK_LINES = 40;
const MAX_LARGE_DOTS = 300;
// dV/dQ rises without limit at both ends, so its axis is scaled to this middle part of the charge.
const DVDQ_SCALED_FRACTION = 0.8;
// Viridis, without its last yellow.
const RAMP = ["#440154", "#443a83", "#31688e", "#21918c", "#35b779", "#90d743", "#c8e020"];
let current = data.first;

function rampColour(fraction) {
  const place = fraction * (RAMP.length - 1);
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

const legendEntry = ({ name, colour }) => element("span", {}, swatch(colour), name);
const overCycles = (y) => ({ x: labels.cycle, y, integerX: true });
const dotRadius = (x) => (x.length > MAX_LARGE_DOTS ? 1.3 : 2.3);

/** A curve's points are pairs of little-endian 16-bit numbers. */
function decode([isCharge, cycle, start, step, unit, packed], factor) {
  const bytes = new DataView(Uint8Array.from(atob(packed), (c) => c.charCodeAt(0)).buffer);
  const column = (offset, value) =>
    Array.from({ length: bytes.byteLength / 4 }, (_, k) => value(bytes.getInt16(4 * k + offset, true)));
  const scale = factor * (isCharge ? unit : -unit);
  return {
    name: `${isCharge ? "Charge" : "Discharge"} of cycle ${formatNumber(cycle)}`,
    cycle,
    x: column(0, (place) => start + step * place),
    y: column(2, (level) => scale * level),
  };
}

/** The unit of charge that suits a cell, as a factor and a function that adapts a label. */
function unitOf(cell) {
  const largest = Math.max(...cell.capacity.flatMap((one) => one.y));
  const [factor, unit] =
    cell.unit ?? (largest < 1e-4 ? [1e6, "µAh"] : largest < 0.1 ? [1e3, "mAh"] : [1, "Ah"]);
  const below = unit.includes("/") ? `/(${unit})` : `/${unit}`;
  return { factor, label: (words) => words.replace(/\/?Ah/, (old) => (old === "Ah" ? unit : below)) };
}

/** Show a line for each cell: in colour if it has a rank, and in grey if not. */
function showFleet(chart, lines, axes, summary = []) {
  const series = lines.map((line) => ({
    ...line,
    colour: line.rank === null ? `${grey}70` : colours[line.rank],
    width: line.rank === null ? 1 : 2.2,
    pick: () => goToCell(line.id),
  }));
  const named = series.filter((one) => one.rank !== null).sort((a, b) => a.rank - b.rank);
  const others = series.filter((one) => one.rank === null);
  const keys = [...named, ...summary, ...(others.length ? [{ name: "Others", colour: grey }] : [])];
  chart.show([...others, ...summary, ...named], axes, keys.map(legendEntry));
}

function showFade() {
  const { lines, band } = data.fade ?? { lines: [] };
  const median = band ? [{ ...band, name: "Median, with 5th to 95th percentile", colour: "#000" }] : [];
  const axes = { x: "Cycles since the cell's first cycle", y: "Capacity left (%)", integerX: true };
  showFleet(charts.fade, lines, axes, median);
}

/** The curves in some directions, coloured by cycle, and the legend entry of those colours. */
function colouredCurves(cell, directions, unit) {
  const series = cell.curves
    .filter(([isCharge]) => directions.includes(isCharge ? "charge" : "discharge"))
    .map((curve) => decode(curve, unit.factor));
  const cycles = series.map((one) => one.cycle);
  const [first, last] = [Math.min(...cycles), Math.max(...cycles)];
  for (const one of series) {
    one.colour = rampColour((one.cycle - first) / (last - first || 1));
    one.width = series.length > MAX_THICK_LINES ? 0.8 : 1.5;
  }
  const ramp = swatch(`linear-gradient(to right, ${RAMP})`, "ramp");
  const upToLast = last > first ? [ramp, formatNumber(last)] : [];
  return [series, element("span", {}, `Cycle ${formatNumber(first)}`, ...upToLast)];
}

function showCurves(cell, directions, unit) {
  const [series, colourKey] = colouredCurves(cell, directions, unit);
  const signs = directions.map((name) => (name === "charge" ? "charge up" : "discharge down"));
  charts.curves.show(series, { x: labels.voltage, y: unit.label(labels.dqdv) }, [
    colourKey,
    element("span", {}, `Curves shown: ${series.length}; ${signs.join(", ")}`),
  ]);
}

/** Turn dQ/dV against voltage into dV/dQ against the charge below that voltage. */
function reciprocal(curve) {
  const [x, y] = [[], []];
  let charge = 0;
  for (let k = 1; k < curve.x.length; k++) {
    const dqdv = Math.abs(curve.y[k - 1] + curve.y[k]) / 2;
    const step = dqdv * (curve.x[k] - curve.x[k - 1]);
    x.push(charge + step / 2);
    y.push(dqdv > 0 ? 1 / dqdv : null);
    charge += step;
  }
  return { ...curve, x, y };
}

function showDifferentialVoltage(cell, direction, unit) {
  const [curves, colourKey] = colouredCurves(cell, [direction], unit);
  const series = curves.map(reciprocal);
  const inMiddle = (x, k) => Math.abs(x[k] / x.at(-1) - 0.5) < DVDQ_SCALED_FRACTION / 2;
  const tops = series.map(({ x, y }) => Math.max(0, ...y.filter((_, k) => inMiddle(x, k))));
  const top = tops.sort((a, b) => a - b)[Math.floor(0.75 * tops.length)];
  const x = unit.label("Capacity from the lowest voltage of each curve (Ah)");
  const axes = { x, y: unit.label(labels.dvdq), rangeY: top ? [0, 1.3 * top] : null };
  charts.dvdq.figure.firstElementChild.textContent = `Differential voltage on ${direction}`;
  charts.dvdq.show(series, axes, [colourKey]);
}

function showEfficiencies({ efficiency }) {
  for (const [id, name] of [["coulombic", "Coulombic efficiency"], ["energy", "Energy efficiency"]]) {
    const [x, y] = [efficiency?.x, efficiency?.[`${id}_efficiency`] ?? []];
    const known = y.some((value) => value !== null);
    const series = known ? [{ name, colour: colours[0], dots: dotRadius(x), x, y }] : [];
    charts[id].show(series, overCycles(`${name} (%)`), []);
  }
}

function showTracks(cell, direction, unit) {
  const tracks = cell.tracks.filter((track) => track.direction === direction);
  const show = (chart, title, values, label) => {
    const series = tracks.map((track) => ({
      name: track.name,
      colour: track.rank === null ? grey : colours[track.rank],
      dots: dotRadius(track.x),
      joined: track.rank !== null && track.x.length <= MAX_JOINED_DOTS,
      x: track.x,
      y: values(track),
    }));
    chart.figure.firstElementChild.textContent = `${title} on ${direction}`;
    chart.show([...series].reverse(), overCycles(label), series.map(legendEntry));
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
      dots: dotRadius(x) * (direction === "charge" ? 1.3 : 0.8),
      x,
      y: y.map((value) => value * unit.factor),
    }));
  charts.capacity.show(series, overCycles(unit.label(labels.passed)), series.map(legendEntry));
}

function showHealth({ soh }) {
  const series = [];
  if (soh?.soh.some((value) => value !== null)) {
    const [x, y, low, high] = [soh.x, soh.soh, soh.soh_low, soh.soh_high];
    series.push({ name: "Estimate, with its interval", colour: colours[0], x, y, low, high });
    if (soh.out_of_range.length) {
      const some = (values) => soh.out_of_range.map((k) => values[k]);
      const name = "Unreliable: outside the range of the training cells";
      series.push({ name, colour: colours[1], dots: dotRadius(x), x: some(x), y: some(y) });
    }
  }
  charts.soh.show(series, overCycles(labels.soh), series.map(legendEntry));
  const lead = series.length ? "Some estimates are missing or unreliable" : "No state of health";
  byId("soh-reason").textContent = soh?.reason ? `${lead}: ${soh.reason}.` : "";
}

function showModes(modes) {
  const series = modes
    .map((mode, k) => ({ ...mode, colour: colours[k], dots: dotRadius(mode.x), joined: true }))
    .filter((mode) => mode.x.length);
  charts.modes.show(series, overCycles("Loss since the first check-up (%)"), series.map(legendEntry));
}

function showCharts() {
  const cell = data.drawn[current];
  const directions = byId("direction").value.split(" and ");
  const unit = unitOf(cell);
  const varying = cell.capacity.filter((one) => one.varies && directions.includes(one.direction));
  byId("varying-current").hidden = varying.length === 0;
  showCurves(cell, directions, unit);
  const tracked = directions.includes(cell.main_direction) ? cell.main_direction : directions[0];
  showTracks(cell, tracked, unit);
  showDifferentialVoltage(cell, tracked, unit);
  showCapacity(cell, directions, unit);
  showEfficiencies(cell);
  showModes(data.modes[current] ?? []);
  showHealth(cell);
}

function showCell(id) {
  current = id;
  const [row, cell] = [rowOf.get(id), data.drawn[id]];
  const capacity = cells.left[row] === null
    ? "It has too few full cycles to measure its capacity directly."
    : `First capacity ${formatNumber(cells.first_ah[row])} Ah. Its last full cycle has ${cells.left[row]} % of that.`;
  const absent = cell ? "" : " Its curves were left out of this page; add them with --cell NAME.";
  byId("name").textContent = cells.cell[row];
  byId("facts").textContent = `Cycles: ${formatNumber(cells.cycles[row])}. ${capacity}${absent}`;
  byId("reasons").replaceChildren(...(data.reasons[id] ?? []).map((one) => element("li", {}, one)));
  byId("charts").hidden = byId("direction").disabled = !cell;
  if (!cell) return;
  const directionNames = cell.capacity.map((one) => one.direction).sort();
  const choices = new Set([directionNames.join(" and "), ...directionNames]);
  const before = byId("direction").value;
  const options = [...choices].map((name) => new Option(name, name, false, name === before));
  byId("direction").replaceChildren(...options);
  showCharts();
}

/** List the cells whose names contain the query, drawn ones first; return their ids. */
function fillPicker() {
  const query = byId("find").value.toLowerCase();
  const name = (id) => cells.cell[rowOf.get(id)];
  const found = cells.id.filter((id, row) => cells.cell[row].toLowerCase().includes(query));
  const order = (id) => (name(id).toLowerCase() === query ? 0 : id in data.drawn ? 1 : 2);
  const ids = found.sort((a, b) => order(a) - order(b)).slice(0, MAX_OPTIONS);
  const options = ids.map((id) => new Option(name(id), id, false, id === current));
  if (ids.length < found.length || !ids.length) {
    const words = ids.length ? "Use Find to see other cells" : "No cell has that name";
    options.push(element("option", { disabled: true, selected: !ids.length }, words));
  }
  byId("picker").replaceChildren(...options);
  return ids;
}

function goToCell(id) {
  if (!rowOf.has(id)) return;
  showCell(id);
  byId("find").value = "";
  if (!fillPicker().includes(id)) {
    byId("find").value = cells.cell[rowOf.get(id)];
    fillPicker();
  }
  byId("cell").scrollIntoView();
}

byId("find").oninput = () => {
  if (fillPicker().length) showCell(Number(byId("picker").value));
};
byId("picker").onchange = (event) => showCell(Number(event.target.value));
byId("direction").onchange = showCharts;
for (const link of document.querySelectorAll("a[data-cell]")) {
  link.onclick = () => goToCell(Number(link.dataset.cell));
}
showFade();
fillPicker();
showCell(current);
