// Keeps the list of messages in step with the archive and the search.

import { itemOf, removeItem } from "./message.js";
import { fetchFromServer } from "./server.js";

const POLL_MS = 1000;
const TYPING_MS = 150;
const PAGE_SIZE = 50;

const element = (id) => document.getElementById(id);
let items = new Map(); // by a message's JSON, so that one that has not changed keeps its item, and plays on
let limit = PAGE_SIZE;
let revision = ""; // of the list on the page; empty after the search or the limit has changed
let latestRequest = 0;
let timer;

function say(id, text) {
  if (element(id).textContent !== text) element(id).textContent = text; // or a screen reader would repeat it
}

function showMessages(messages, areNew) {
  const wanted = new Map(messages.map((message) => [JSON.stringify(message), message]));
  for (const [key, item] of items) if (!wanted.has(key)) removeItem(item);
  const shown = new Map();
  let place = element("messages").firstElementChild;
  for (const [key, message] of wanted) {
    const item = items.get(key) ?? itemOf(message);
    if (areNew && !items.has(key)) item.classList.add("new");
    if (item === place) place = place.nextElementSibling;
    else element("messages").insertBefore(item, place);
    shown.set(key, item);
  }
  items = shown;
}

function showListing({ messages, total, unreadable }, query) {
  showMessages(messages, revision !== "");
  const count = `${total.toLocaleString("en")} message${total === 1 ? "" : "s"}`;
  if (query.trim()) say("count", `${count} found`);
  else say("count", total ? count : "No messages yet. They appear here as they come.");
  element("more").hidden = total <= limit;
  const others = unreadable.count - unreadable.names.length;
  const names = `${unreadable.names.join(", ")}${others ? ` and ${others} more` : ""}`;
  say("unreadable", unreadable.count ? `Not shown, as this version cannot read them as messages: ${names}.` : "");
}

async function update() {
  const request = ++latestRequest;
  const query = element("search").value;
  try {
    const response = await fetchFromServer(`messages?${new URLSearchParams({ q: query, limit, revision })}`);
    const listing = await response.json();
    if (request !== latestRequest) return;
    if (listing.messages) showListing(listing, query);
    revision = listing.revision;
    say("error", "");
  } catch (error) {
    if (request !== latestRequest) return;
    say("error", `New messages do not show. ${error.message}`);
  }
  timer = setTimeout(update, POLL_MS);
}

function changeList(newLimit, delay) {
  limit = newLimit;
  revision = "";
  latestRequest++;
  clearTimeout(timer);
  timer = setTimeout(update, delay);
}

element("search").addEventListener("input", () => changeList(PAGE_SIZE, TYPING_MS));
element("more").addEventListener("click", () => changeList(limit + PAGE_SIZE, 0));
update();
