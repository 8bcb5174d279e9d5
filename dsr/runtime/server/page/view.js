// Shows results and figures. Whatever comes from the server or a file goes into the page as text, never as markup.

import { drawPicture } from "./picture.js";
import { elementsOf, gapMark, span } from "./words.js";

const RECENT_SECONDS = 0.9; // over which the present bit rate is taken
const END_PIXELS = 8;

export const element = (id) => document.getElementById(id);

export function show(id, text) {
  element(id).textContent = text;
}

export function showError(text) {
  show("partial", "");
  show("error", text);
  element("error").scrollIntoView({ block: "nearest" });
}

export function clearWords() {
  show("finals", "");
  element("finals").classList.remove("earlier");
}

/** Changes the transcript, and follows its end unless the reader has scrolled back. */
function following(change) {
  const box = element("transcript");
  const wasAtEnd = box.scrollHeight - box.scrollTop - box.clientHeight < END_PIXELS;
  change();
  if (wasAtEnd) box.scrollTop = box.scrollHeight;
}

/** Shows a server's message. A final result takes out of `losses` those up to its end, and marks them. */
export function showMessage(message, losses = []) {
  if (message.type === "ready") showGrammarNotes(message.grammar ?? {});
  if (message.type === "partial") following(() => show("partial", message.text));
  if (message.type !== "final") return;
  const end = Math.max(0, ...[...(message.words ?? []), ...(message.unmatched ?? [])].map((part) => part.end));
  const gaps = losses.splice(0, losses.filter((loss) => loss.start < end).length);
  following(() => {
    show("partial", "");
    element("finals").append(...elementsOf(message, gaps));
  });
}

/** Completes the transcript of an utterance that the server has answered in full. */
export function showEnd({ packets, losses }) {
  const finals = element("finals");
  following(() => {
    show("partial", "");
    if (packets.length && packets.every((packet) => packet.isLost)) {
      finals.replaceChildren(gapMark(), " ", span("aside", "(all packets were lost)"));
      return;
    }
    const isEmpty = !finals.textContent;
    if (losses.length && finals.lastElementChild?.className !== "gap") finals.append(gapMark(), " ");
    if (isEmpty) finals.append(span("aside", "(no words)"));
  });
}

function showGrammarNotes({ made_pronunciations: pronunciations = {}, warnings = [] }) {
  const guesses = Object.entries(pronunciations).map(([word, phones]) => `${word} (${phones})`);
  const notes = guesses.length ? [`Pronunciations were guessed for ${guesses.join(", ")}.`] : [];
  show("guesses", [...notes, ...warnings].join("\n"));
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
