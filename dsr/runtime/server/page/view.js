// Shows results and figures. Whatever comes from the server or a file goes into the page as text, never as markup.

import { drawPicture } from "./picture.js";

const RECENT_SECONDS = 0.9; // over which the present bit rate is taken

export const element = (id) => document.getElementById(id);

export function show(id, text) {
  element(id).textContent = text;
}

export function clearResults() {
  for (const id of ["finals", "partial", "error", "guesses"]) show(id, "");
}

export function showAside(text) {
  const aside = document.createElement("span");
  aside.className = "aside";
  aside.textContent = `${text} `;
  element("finals").append(aside);
}

export function showMessage(message) {
  if (message.type === "ready") showGuesses(message.grammar?.made_pronunciations ?? {});
  if (message.type === "partial") show("partial", message.text);
  if (message.type === "final") {
    show("partial", "");
    if (message.text) element("finals").append(`${message.text} `);
    if (message.tags?.length) showAside(`{${message.tags.join(", ")}}`);
    if (message.rejected) showAside("(rejected)");
  }
  element("transcript").scrollTop = element("transcript").scrollHeight;
}

function showGuesses(pronunciations) {
  const guesses = Object.entries(pronunciations).map(([word, phones]) => `${word} (${phones})`);
  show("guesses", guesses.length ? `Pronunciations were guessed for ${guesses.join(", ")}.` : "");
}

function total(packets, field) {
  return packets.reduce((sum, packet) => sum + packet[field], 0);
}

export function showTraffic(model, { frames, packets }) {
  const frameSeconds = model.contract.frame_ms / 1000;
  const secondsOf = (some) => total(some, "frames") * frameSeconds;
  const bitRateOf = (some) => (some.length ? Math.round((8 * total(some, "bytes")) / secondsOf(some)) : 0);
  const recentPackets = Math.ceil(RECENT_SECONDS / (model.packet_frames * frameSeconds));
  show("rate-now", bitRateOf(packets.slice(-recentPackets)));
  show("rate-mean", bitRateOf(packets));
  show("seconds", secondsOf(packets).toFixed(1));
  show("lost", `${total(packets, "isLost")} of ${packets.length}`);
  showSizes(total(packets, "bytes"), secondsOf(packets));
  drawPicture(element("picture"), model, frames, packets);
}

/** Codec 2 has fixed rates, so its bytes follow from the duration. */
function showSizes(ownBytes, seconds) {
  const rows = [...element("sizes").rows];
  const sizes = rows.map((row) => (row.dataset.bitRate ? Math.round((seconds * row.dataset.bitRate) / 8) : ownBytes));
  rows.forEach((row, index) => {
    row.querySelector(".bar").style.width = `${(100 * sizes[index]) / Math.max(1, ...sizes)}%`;
    row.querySelector(".size").textContent = `${sizes[index].toLocaleString("en")} bytes`;
  });
}
