// The agent searches, sorts and pages, so the page holds only a few rows however many tags there are.
"use strict";

const pageSize = 50;
const reader = new URLSearchParams(location.search).get("reader") ?? "";

let order = { sort: "id", antenna: 0, reverse: false };
let cursors = [""]; // the after of each page up to the one that is shown
let next;
let updates = 0;

const chosen = () => location.hash.slice(1);
const filters = () => ({ reader, search: $("#search").value, left_out: $("#left-out").checked });
const getTags = (query) => getJSON(`api/tags?${new URLSearchParams(query)}`);
const nameOf = ({ antenna }) => (antenna ? `Antenna ${antenna}` : "Antenna");
const product = (tag) => joined(tag.epc?.uri.replace("urn:epc:id:", "") ?? tag.technology, tag.left_out && `left out by ${tag.left_out}`);

function element(name, className) {
  return Object.assign(document.createElement(name), { className });
}

// resize gives a parent n children. Those that stay are kept, so that an update takes away no click, focus or selection.
function resize(parent, n, make) {
  while (parent.children.length > n) parent.lastElementChild.remove();
  while (parent.children.length < n) parent.append(make(parent.children.length));
  return [...parent.children];
}

function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

function antennaCard(a) {
  const card = $("#antenna").content.firstElementChild.cloneNode(true);
  card.className = colourOf(a);
  fill(card, !a.lost, {
    ".name": nameOf(a),
    ".rate": `${count(Math.round(a.reads_per_s))} reads/s`,
    ".details": joined(a.zone, `${count(a.tags)} ${a.tags === 1 ? "tag" : "tags"}`, "min_rssi_dbm" in a && `from ${a.min_rssi_dbm} dBm`),
    ".problem": a.lost ? "Not connected" : "",
  });
  return card;
}

function showColumns(antennas) {
  const headings = resize($("#columns"), 1 + antennas.length, () => {
    const heading = element("th", "");
    heading.append(element("button", ""));
    return heading;
  });
  headings.forEach((heading, i) => {
    const antenna = antennas[i - 1];
    const sorted = antenna ? order.sort !== "id" && order.antenna === antenna.antenna : order.sort === "id";
    heading.className = antenna ? colourOf(antenna) : "";
    heading.setAttribute("aria-sort", !sorted ? "none" : order.reverse === Boolean(antenna) ? "ascending" : "descending");
    setText(heading.firstChild, antenna ? nameOf(antenna) : "Tag");
    heading.firstChild.onclick = () => sortBy({
      sort: !antenna ? "id" : order.sort === "id" ? "signal" : order.sort, antenna: antenna?.antenna ?? 0, reverse: sorted && !order.reverse,
    });
  });
}

function signalText({ rssi_dbm: dBm, q, i, raw } = {}) {
  if (dBm !== undefined) return `${Math.round(dBm)} dBm`;
  return q !== undefined ? `Q ${q} I ${i}` : raw && `signal ${raw}`;
}

function showTag(row, tag, antennas) {
  row.dataset.id = tag.id;
  row.classList.toggle("chosen", tag.id === chosen());
  row.classList.toggle("left-out", Boolean(tag.left_out));
  const [first, ...cells] = resize(row, 1 + antennas.length, (i) => {
    const cell = element("td", "");
    cell.append(...(i ? [element("span", ""), element("div", "meter")] : [element("button", "id"), element("p", "quiet")]));
    return cell;
  });
  setText(first.firstChild, tag.id);
  setText(first.lastChild, joined(product(tag), !tag.antennas.some((t) => t.reads_per_s) && `last read ${new Date(tag.last_seen).toLocaleTimeString()}`));
  cells.forEach((cell, i) => {
    const track = tag.antennas.find((t) => t.antenna === antennas[i].antenna);
    const dBm = track?.signal?.rssi_dbm;
    cell.className = `${colourOf(antennas[i])} ${!track ? "unheard" : track.weak || tag.left_out || !track.reads_per_s ? "faint" : ""}`;
    cell.dataset.antenna = antennas[i].antenna || "";
    setText(cell.firstChild, track ? joined(signalText(track.signal), `${track.reads_per_s.toFixed(1)}/s`, track.weak && "too weak") : "");
    cell.lastChild.style.setProperty("--level", dBm === undefined ? 0 : Math.min(Math.max((dBm + 85) / 55, 0.02), 1));
  });
}

function showTags({ total, left_out: leftOut, incomplete, antennas, tags, next: after }) {
  $("#antennas").replaceChildren(...antennas.map(antennaCard));
  showColumns(antennas);
  resize($("#tags"), tags.length, () => element("tr", "")).forEach((row, i) => showTag(row, tags[i], antennas));
  const first = (cursors.length - 1) * pageSize;
  setText($("#total"), joined(
    tags.length < total ? `${count(first + 1)} to ${count(first + tags.length)} of ${count(total)} tags` : `${count(total)} ${total === 1 ? "tag" : "tags"}`,
    leftOut && `${count(leftOut)} left out by the filters`,
    incomplete && "too many to show every signal",
  ));
  next = after;
  $("#previous").disabled = cursors.length === 1;
  $("#next").disabled = !next;
  $("#previous").hidden = $("#next").hidden = cursors.length === 1 && !next;
  $("#csv").href = `api/tags.csv?${new URLSearchParams(filters())}`;
}

function showChosen(answer) {
  $("#chosen").hidden = !answer;
  if (!answer) return;
  const [tag] = answer.tags;
  setText($("#chosen .name"), chosen());
  setText($("#chosen .details"), tag ? product(tag) : "Not read in the last minute");
  plot($("#plot"), tag?.antennas ?? [], answer.antennas);
}

function showOverview({ readers, passes = [] }) {
  const r = readers.find(({ name }) => name === reader);
  if (r) {
    const state = r.state !== "online" ? joined(r.state, r.last_error) : r.inventory ? "scanning" : "not scanning";
    setText($("#about"), joined(r.model || r.protocol, state));
    $("#about").className = r.state === "online" ? "quiet" : "problem";
  }
  $("#passes").hidden = passes.length === 0;
  $("#passes tbody").replaceChildren(...passes.slice(0, 10).map((pass) => {
    const row = element("tr", "");
    const tags = `${count(pass.total)} ${pass.total === 1 ? "tag" : "tags"}`;
    for (const text of [new Date(pass.time).toLocaleTimeString(), pass.portal, pass.to ? `from ${pass.from} to ${pass.to}` : "", tags]) {
      row.insertCell().textContent = text;
    }
    return row;
  }));
}

async function update() {
  const mine = ++updates;
  const [page, one, overview] = await Promise.all([
    getTags({ ...filters(), ...order, limit: pageSize, after: cursors.at(-1) }),
    chosen() && getTags({ reader, tag: chosen() }),
    getJSON("overview.json"),
  ]);
  if (mine !== updates) return; // the viewer has asked for something else since
  if (page.tags.length === 0 && cursors.length > 1) return turnTo([""]);
  showTags(page);
  showChosen(one);
  showOverview(overview);
}

function turnTo(pages) {
  cursors = pages;
  next = undefined;
  return attempt(update);
}

function sortBy(chosenOrder) {
  order = chosenOrder;
  $("#sort").value = order.sort;
  turnTo([""]);
}

$("#search").oninput = $("#left-out").onchange = () => turnTo([""]);
$("#sort").onchange = () => sortBy({ sort: $("#sort").value, antenna: order.antenna, reverse: false });
$("#previous").onclick = () => cursors.length > 1 && turnTo(cursors.slice(0, -1));
$("#next").onclick = () => next && turnTo([...cursors, next]);
$("#tags").onclick = ({ target }) => { location.hash = target.closest("tr").dataset.id; };
$("#close").onclick = () => { location.hash = ""; };
window.onhashchange = async () => {
  await attempt(update);
  $("#chosen").scrollIntoView({ block: "nearest" });
};

document.title = `${reader} · rfid-agent`;
$("#reader").textContent = reader;
if (reader) poll(update);
else location.replace(".");
