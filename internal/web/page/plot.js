"use strict";

function draw(parent, name, attributes, text = "") {
  const element = document.createElementNS(parent.namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  parent.append(element);
}

// plot draws a tag's last minute at each antenna: its signal, or its reads if the reader gives no dBm.
function plot(svg, tracks, antennas) {
  const seconds = tracks.flatMap((t) => t.history ?? []);
  const hasDBm = seconds.length === 0 || seconds.some((s) => "rssi_dbm" in s);
  const valueOf = (s) => (hasDBm ? s.rssi_dbm : s.reads);
  const limited = hasDBm ? antennas.filter((a) => "min_rssi_dbm" in a) : [];
  const values = [...seconds.map(valueOf).filter(Number.isFinite), ...limited.map((a) => a.min_rssi_dbm), ...(hasDBm ? [-70, -50] : [0, 5])];
  const step = 10 * Math.ceil((Math.max(...values) - Math.min(...values)) / 80);
  const [low, high] = [step * Math.floor((Math.min(...values) - Number(hasDBm)) / step), step * Math.ceil(Math.max(...values) / step)];

  const { width, height } = svg.getBoundingClientRect();
  const [left, right, top, bottom] = [58, width - 6, 8, height - 22];
  const x = (age) => right - ((right - left) * age) / 60;
  const y = (value) => bottom - ((bottom - top) * (value - low)) / (high - low);
  const level = (value) => ({ x1: left, x2: right, y1: y(value), y2: y(value) });

  svg.replaceChildren();
  for (let value = low; value <= high; value += step) {
    draw(svg, "line", level(value));
    draw(svg, "text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, `${value}${hasDBm ? " dBm" : "/s"}`);
  }
  for (const [age, anchor] of [[60, "start"], [30, "middle"], [0, "end"]]) {
    draw(svg, "text", { x: x(age), y: height - 4, "text-anchor": anchor }, age ? `${age} s ago` : "now");
  }
  for (const track of tracks) {
    // The running second has only some of its reads yet.
    const points = (track.history ?? []).filter((s) => (hasDBm ? "rssi_dbm" in s : s.age_s > 0));
    const runs = []; // a silence breaks the line
    for (const [i, s] of points.entries()) {
      if (points[i - 1]?.age_s !== s.age_s + 1) runs.push([]);
      runs.at(-1).push(`${x(s.age_s)},${y(valueOf(s))}`);
      draw(svg, "circle", { class: colourOf(track), cx: x(s.age_s), cy: y(valueOf(s)), r: 2.5 });
    }
    for (const run of runs) draw(svg, "polyline", { class: colourOf(track), points: run.join(" ") });
  }
  for (const least of new Set(limited.map((a) => a.min_rssi_dbm))) {
    const sharing = limited.filter((a) => a.min_rssi_dbm === least);
    const style = `least ${sharing.length === 1 && antennas.length > 1 ? colourOf(sharing[0]) : ""}`;
    const where = sharing.length < antennas.length ? ` on antenna ${sharing.map((a) => a.antenna).join(", ")}` : "";
    draw(svg, "line", { class: style, ...level(least) });
    draw(svg, "text", { class: style, x: left + 4, y: y(least) - 5 }, `min_rssi_dbm ${least}${where}`);
  }
}

const colourOf = ({ antenna }) => `c${Math.max(antenna - 1, 0) % 8}`;
