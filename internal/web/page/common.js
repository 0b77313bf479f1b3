// Everything from the agent is set as textContent, never as markup: a barcode can hold anything.
"use strict";

const $ = (selector, within = document) => within.querySelector(selector);
const joined = (...parts) => parts.filter(Boolean).join(" · ");
const count = (n) => n.toLocaleString();

function fill(card, good, texts) {
  card.classList.toggle("good", good);
  for (const [selector, text] of Object.entries(texts)) $(selector, card).textContent = text ?? "";
}

// Refusal is an answer that says what was wrong with the request.
class Refusal extends Error {}

async function getJSON(path) {
  // Built from its parts, since fetch refuses a URL that holds the password.
  const response = await fetch(new URL(path, location.origin + location.pathname), { signal: AbortSignal.timeout(5000) });
  if (!response.ok) throw new Refusal(await response.text());
  return response.json();
}

// attempt runs an update, and shows why it failed.
async function attempt(update) {
  try {
    await update();
    $("#lost").hidden = true;
  } catch (error) {
    $("#lost").textContent = error instanceof Refusal ? error.message : "The agent does not answer. This is what it last said.";
    $("#lost").hidden = false;
  }
}

// poll runs an update each second while the page can be seen.
async function poll(update) {
  if (!document.hidden) await attempt(update);
  setTimeout(poll, 1000, update);
}
