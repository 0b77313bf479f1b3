"use strict";

function readerCard(r) {
  const card = $("#reader").content.firstElementChild.cloneNode(true);
  const online = r.state === "online";
  fill(card, online, {
    ".name": r.name,
    ".state": online && !r.inventory ? "online, not scanning" : r.state,
    ".device": joined(r.model || r.protocol, r.firmware),
    ".address": r.address,
    ".rate": joined(`${count(r.rate.at(-1))} reads/s`, r.present && `${count(r.present)} present`),
    ".problem": r.last_error && (online ? "Last error: " : "") + r.last_error,
  });
  $("a", card).href = `antennas.html?${new URLSearchParams({ reader: r.name })}`;
  const peak = Math.max(1, ...r.rate);
  const points = r.rate.map((reads, second) => `${second},${20 - (20 * reads) / peak}`).join(" ");
  $("polyline", card).setAttribute("points", points);
  $("polygon", card).setAttribute("points", `0,20 ${points} 59,20`);
  return card;
}

// showReaders takes away neither a click that has begun nor the keyboard's focus.
function showReaders(readers) {
  if ($("#readers a:active")) return;
  const focused = $("#readers a:focus")?.getAttribute("href");
  $("#readers").replaceChildren(...readers.map(readerCard));
  if (focused) $(`#readers a[href="${focused}"]`)?.focus({ preventScroll: true });
}

function summaryCard(good, texts) {
  const card = $("#summary").content.firstElementChild.cloneNode(true);
  fill(card, good, texts);
  return card;
}

const zoneCard = (z) => summaryCard(z.watching, {
  ".kind": "Zone",
  ".name": z.name,
  ".state": `${count(z.tags)} ${z.tags === 1 ? "tag" : "tags"}`,
  ".details": joined(`${count(z.entries)} moved in`, !z.watching && "no reader is scanning it"),
});

const portalCard = (p) => summaryCard(!p.evicted, {
  ".kind": "Portal",
  ".name": p.name,
  ".state": `${count(p.directions.reduce((sum, d) => sum + d.tags, 0))} passed`,
  ".details": joined(...p.directions.map((d) => d.to && `${count(d.tags)} to ${d.to}`), `${count(p.in_view)} in view`),
  ".problem": p.evicted ? `${count(p.evicted)} tags were judged early; raise max_tags.` : "",
});

const ruleCard = (r) => summaryCard(!r.problem && !r.loop, {
  ".kind": `Rule on ${r.when}`,
  ".name": r.name,
  ".state": `${count(r.fired)} fired`,
  ".details": joined(
    r.last_fired && `last at ${new Date(r.last_fired).toLocaleTimeString()}`,
    r.cooldown && `${count(r.cooldown)} in cooldown`,
    r.loop && `${count(r.loop)} stopped as a loop`,
    r.failed && `${count(r.failed)} failed`,
  ),
  ".problem": r.problem,
});

function place(e) {
  if (e.portal) return joined(`through ${e.portal}`, e.to && `from ${e.from} to ${e.to}`, e.total && `${count(e.total)} in all`);
  if (e.type !== "tag.moved") return e.zone ?? (e.antenna && `antenna ${e.antenna}`);
  return [e.from && `from ${e.from}`, e.to ? `to ${e.to}` : "out of every zone"].filter(Boolean).join(" ");
}

function eventRow(e) {
  const gtin = e.tag?.epc?.gtin ?? e.barcode?.gtin;
  const details = joined(
    e.tag?.epc?.uri.replace("urn:epc:id:", "") ?? e.tag?.technology ?? e.barcode?.symbology,
    gtin && `GTIN ${gtin}`,
    place(e),
    e.signal?.rssi_dbm && `${e.signal.rssi_dbm} dBm`,
    e.count > 1 && `${count(e.count)} reads`,
    e.stored && "stored",
    e.battery && `${e.battery.percent}%`,
    e.inputs && `high: ${e.inputs.high.join(", ") || "none"}`,
    e.device?.model, e.state, e.reason, e.fault?.message,
  );
  const row = document.createElement("tr");
  for (const text of [new Date(e.time).toLocaleTimeString(), e.reader, e.type, e.tag?.id ?? e.barcode?.text, details]) {
    row.insertCell().textContent = text ?? "";
  }
  return row;
}

function show({ id, version, started, broker, webhook, spool, state_file: stateFile = {}, readers, zones = [], portals = [], rules = [], recent }) {
  document.title = `${id} · rfid-agent`;
  $("#agent").textContent = id;
  $("#about").textContent = joined(version, `running since ${new Date(started).toLocaleString()}`);
  const brokerProblems = [broker.problem, broker.lag, ...(broker.refused ?? [])].filter(Boolean);
  fill($("#broker"), broker.connected && brokerProblems.length === 0, {
    ".state": broker.connected ? "connected" : "not connected", ".quiet": broker.url, ".problem": brokerProblems.join("\n"),
  });
  $("#broker").hidden = Boolean(broker.off);
  $("#webhook").hidden = !webhook;
  if (webhook) {
    fill($("#webhook"), !webhook.problem && !webhook.lag, {
      ".state": webhook.problem ? "failing" : "ok",
      ".quiet": joined(webhook.url, !broker.off && `${count(webhook.spool.events)} waiting`),
      ".problem": [webhook.problem, webhook.lag].filter(Boolean).join("\n"),
    });
  }
  const spools = [spool, webhook?.spool ?? {}];
  const total = (key) => spools.reduce((sum, s) => sum + (s[key] ?? 0), 0);
  const diskProblems = [
    ...spools.map((s) => s.degraded),
    stateFile.problem && `Presence and location are not being saved: ${stateFile.problem}`,
    stateFile.damaged && "The state file was damaged at the start, so some tags may have arrived twice.",
  ].filter(Boolean);
  fill($("#spool"), !spools.some((s) => s.degraded || s.dropped) && !stateFile.problem, {
    ".state": `${count(total("events"))} waiting`,
    ".quiet": joined(`${count(Math.round(total("bytes") / 1024))} KiB`, `${count(total("dropped"))} dropped`),
    ".problem": diskProblems.join("\n"),
  });
  showReaders(readers);
  $("#zones").replaceChildren(...zones.map(zoneCard), ...portals.map(portalCard));
  $("#rules").replaceChildren(...rules.map(ruleCard));
  if (!$("#hold").checked) $("#feed").replaceChildren(...recent.map(eventRow));
}

poll(async () => show(await getJSON("overview.json")));
