// One message as an item of the list. A sender chooses its name and words, so both go in as text.

import { fetchFromServer } from "./server.js";
import { elementsOf, span } from "./words.js";

const LATE_MS = 60_000;

const localTime = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });

function notesOn(message) {
  return [
    message.complete === false && "Incomplete: some of it may be missing.",
    message.continued && "It starts in the middle of speech.",
    message.continues && "The speech goes on in the next message.",
    message.replaces && "Late frames were added to it.",
    message.sender_verified === false && "Its sender's name is not verified.",
    new Date(message.received) - new Date(message.time) > LATE_MS && `It arrived late: ${localTime(message.received)}.`,
  ].filter(Boolean);
}

function wordsOf(message) {
  try {
    const parts = elementsOf(message, message.gaps);
    return parts.length ? parts : [span("aside", "(no words)")];
  } catch {
    return [message.text]; // the details are not as a gateway writes them
  }
}

async function play(id, button, problem) {
  button.disabled = true;
  problem.textContent = "";
  try {
    const response = await fetchFromServer(`audio?${new URLSearchParams({ id })}`);
    const audio = document.createElement("audio");
    audio.controls = true;
    audio.src = URL.createObjectURL(await response.blob());
    audio.addEventListener("play", () => {
      for (const other of document.querySelectorAll("audio")) if (other !== audio) other.pause();
    });
    button.replaceWith(audio);
    audio.focus({ preventScroll: true });
    audio.play().catch(() => {}); // a browser that wants another tap gets it on the player
  } catch (error) {
    problem.textContent = error.message;
    button.disabled = false;
  }
}

export function itemOf(message) {
  const item = document.getElementById("message").content.firstElementChild.cloneNode(true);
  const part = (selector) => item.querySelector(selector);
  item.classList.toggle("incomplete", message.complete === false);
  part(".sender").textContent = message.sender || "unknown sender";
  part("time").dateTime = message.time;
  part("time").textContent = localTime(message.time);
  part(".length").textContent = Number.isFinite(message.seconds) ? `${message.seconds.toFixed(1)} s` : "";
  part(".words").append(...wordsOf(message));
  part(".note").textContent = notesOn(message).join(" ");
  part(".play").hidden = !message.playable;
  part(".play").addEventListener("click", () => play(message.id, part(".play"), part(".problem")));
  return item;
}

export function removeItem(item) {
  const audio = item.querySelector("audio");
  if (audio) URL.revokeObjectURL(audio.src);
  item.remove();
}
