// The network and the residuals, as lists of SVG elements.

const [LEFT, RIGHT, TOP, BOTTOM] = [66, 584, 34, 370];
const SERIES = ["violation", "disagreement", "gap"];
const LEGEND_PLACES = [40, 172, 356, 446];
const UNREACHABLE = ["down", "silent", "paused"];
const LOWEST_POWER = -17;

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const line = (className, x1, y1, x2, y2, ...children) => svg("line", { class: className, x1, y1, x2, y2 }, ...children);
const text = (words, x, y, anchor) => svg("text", { x, y, "text-anchor": anchor }, words);
const hint = (words) => svg("title", {}, words);
const degrees = (angle) => (angle * 180) / Math.PI;

// The nodes stand on a circle in the order of the problem, so that none moves when another comes or goes.
export function drawNetwork({ labels, states, links, cut, blocks }) {
  const count = labels.length;
  const few = count <= 16;
  const radius = few ? 165 : 145;
  const angles = labels.map((_, place) => (2 * Math.PI * place) / count - Math.PI / 2);
  const places = angles.map((angle) => [radius * Math.cos(angle), radius * Math.sin(angle)]);
  const heavy = links.filter(([, , weight]) => weight).length;
  const [dark, pale] = [Math.min(0.9, 5 / Math.sqrt(heavy)), Math.min(0.2, 1.2 / Math.sqrt(links.length - heavy))];
  const longest = Math.max(...labels.map((each) => each.length));
  const size = Math.min(11, 300 / count);

  function link([a, b, weight, oneWay], place) {
    const broken = cut.includes(place) || (!blocks && [a, b].some((end) => UNREACHABLE.includes(states[end])));
    const [[x1, y1], [x2, y2]] = [places[a], places[b]];
    const parts = [line(broken ? "link broken" : "link", x1, y1, x2, y2)];
    if (oneWay && weight && heavy <= 200) {
      const [dx, dy] = [x2 - x1, y2 - y1];
      const transform = `translate(${x1 + 0.62 * dx} ${y1 + 0.62 * dy}) rotate(${degrees(Math.atan2(dy, dx))})`;
      parts.push(svg("path", { class: "arrow", d: "M5 0L-4 4V-4Z", transform }));
    }
    return svg("g", { opacity: weight ? dark * (0.3 + 0.7 * weight) * (broken ? 2 : 1) : pale }, ...parts);
  }

  function label(words, angle) {
    const [x, y] = [Math.cos(angle), Math.sin(angle)];
    if (few) return text(words, 19 * x, 23 * y, Math.abs(x) < 0.15 ? "middle" : x > 0 ? "start" : "end");
    const element = text(words, (x < 0 ? -1 : 1) * (size + 5), 0, x < 0 ? "end" : "start");
    element.setAttribute("transform", `rotate(${degrees(angle) + (x < 0 ? 180 : 0)})`);
    element.setAttribute("font-size", Math.min(11, 900 / count, 100 / longest));
    return element;
  }

  const node = (name, place) =>
    svg(
      "g",
      { class: `node ${states[place]}`, transform: `translate(${places[place].join(" ")})` },
      hint(`${name}: ${states[place]}`),
      svg("circle", { r: size }),
      label(name, angles[place]),
    );
  return [...links.map(link), ...labels.map(node)];
}

// Round numbers from low to high: about so many, and at least `least` apart.
function ticks(low, high, count, least) {
  const rough = Math.max((high - low) / count, least);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

// A point is [round, time, skipped, ...residuals], and an event [round, time, tone, text].
// A line across a standstill would show progress that was not made, so the point after one counts as skipped.
function withStandstills(points) {
  const steps = points.slice(1).map(([round, time], index) => [round - points[index][0], time - points[index][1]]);
  const paces = steps.map(([rounds, seconds]) => seconds / Math.max(rounds, 1));
  const usual = [...paces].sort((a, b) => a - b)[paces.length >> 1];
  const long = Math.max((points.at(-1)[1] - points[0][1]) / 200, 0.5);
  const stood = (index) => index >= 0 && paces[index] > 3 * usual && steps[index][1] > long;
  return points.map(([round, time, skipped, ...rest], index) => [round, time, skipped || stood(index - 1), ...rest]);
}

// A residual that is not finite is null, and leaves a gap. A lone point is drawn as a dot.
function curve(points, column, place) {
  let joined = false;
  const steps = points.map((point) => {
    const goesOn = joined && !point[2];
    joined = point[column] !== null;
    return !joined ? "" : goesOn ? `L${place(point, column)}` : `M${place(point, column)}h0`;
  });
  return steps.join("");
}

function logAxis(values) {
  const power = (value) => Math.max(Math.log10(Math.abs(value)), LOWEST_POWER);
  const powers = values.filter(Boolean).map(power);
  const high = powers.length ? Math.ceil(Math.max(...powers)) : 0;
  const low = Math.min(Math.floor(Math.min(...powers) - 0.3), high - 2);
  const level = (exponent) => BOTTOM - ((BOTTOM - TOP) * (exponent - low)) / (high - low);
  const grid = ticks(low, high, 9, 1).flatMap((at) => [
    line("grid", LEFT, level(at), RIGHT, level(at)),
    text(`1e${at}`, LEFT - 7, level(at), "end"),
  ]);
  return [(value) => (value ? level(power(value)) : BOTTOM), grid];
}

function linearAxis(first, last, least, title) {
  const x = (value) => LEFT + ((RIGHT - LEFT) * (value - first)) / (last - first);
  const label = (at) => at.toLocaleString("en", { maximumFractionDigits: 4 });
  const grid = ticks(first, last, 7, least).flatMap((at) => [
    line("grid", x(at), TOP, x(at), BOTTOM + 4),
    text(label(at), x(at), BOTTOM + 14, x(at) > RIGHT - 20 ? "end" : "middle"),
  ]);
  return [x, [...grid, text(title, (LEFT + RIGHT) / 2, BOTTOM + 36, "middle")]];
}

function legend(names) {
  return names.flatMap((name, index) => [
    line(`curve ${name}`, LEGEND_PLACES[index], 14, LEGEND_PLACES[index] + 22, 14),
    text(name, LEGEND_PLACES[index] + 28, 14, "start"),
  ]);
}

export function drawResiduals(run, span, axis, ended) {
  if (!run[span].length) return [text("No report has come yet.", 300, 200, "middle")];
  const byTime = axis === "time";
  const along = (entry) => entry[byTime ? 1 : 0];
  const points = byTime ? withStandstills(run[span]) : run[span];
  const [first, least] = [along(points[0]), byTime ? 1e-3 : 1];
  const events = run.events.filter((event) => along(event) >= first);
  const last = Math.max(...[points.at(-1), ...events].map(along), byTime && !ended ? run.now : 0, first + least);
  const title = byTime ? `${run.simulated ? "simulated " : ""}seconds since the start` : "round";
  const [x, across] = linearAxis(first, last, least, title);
  const [y, up] = logAxis([run.tolerance, ...points.flatMap((point) => point.slice(3))]);
  const place = (point, column) => `${x(along(point)).toFixed(1)} ${y(point[column]).toFixed(1)}`;
  const mark = (event) => line(`mark ${event[2]}`, x(along(event)), TOP, x(along(event)), BOTTOM, hint(event[3]));
  return [
    ...up,
    ...across,
    ...events.map(mark),
    ...(run.tolerance ? [line("curve tolerance", LEFT, y(run.tolerance), RIGHT, y(run.tolerance))] : []),
    ...SERIES.map((name, index) => svg("path", { class: `curve ${name}`, d: curve(points, 3 + index, place) })),
    ...legend(run.tolerance ? [...SERIES, "tolerance"] : SERIES),
  ];
}
