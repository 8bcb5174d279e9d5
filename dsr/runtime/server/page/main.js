// Joins the page's controls to the client.

import { readFile, record } from "./audio.js";
import { Encoder } from "./encoder.js";
import { whenHeld } from "./hold.js";
import { legendFor } from "./picture.js";
import { Utterance } from "./utterance.js";
import { clearResults, element, show, showAside, showMessage, showTraffic } from "./view.js";

const DEFAULT_BIT_RATE = 600;
const IDLE_STATUS = "Hold the button or the space bar and speak, or drop an audio file here.";

let encoder;
let current = null; // the latest utterance
let releaseButton;

/** 0 for a model that has one rate only. */
function chosenBitRate() {
  return Math.ceil(encoder.model.bit_rates[element("rate").value] ?? 0);
}

function redraw() {
  showTraffic(encoder.model, current ?? { frames: [], packets: [] });
}

/** Starts an utterance in place of the last. `feed` is given it, and adds all of its samples. */
async function recognise(status, feed) {
  current?.cancel();
  clearResults();
  show("status", status);
  const options = {
    bitRate: chosenBitRate(),
    grammar: element("grammar").value.trim(),
    loss: () => element("loss").value / 100,
  };
  const utterance = new Utterance(encoder, options, showMessage, redraw);
  current = utterance;
  redraw();
  try {
    await Promise.all([feed(utterance).then(() => utterance.complete()), utterance.done]);
    if (current === utterance && !element("finals").textContent) showAside("(no words)");
  } catch (error) {
    utterance.cancel();
    if (current !== utterance) return;
    show("error", error.message);
    releaseButton();
  }
  if (current !== utterance) return;
  show("status", IDLE_STATUS);
  element("again").disabled = !utterance.chunks.length;
}

function talk(released) {
  recognise("Opening the microphone…", async (utterance) => {
    const showStatus = (text) => current === utterance && show("status", text);
    const onOpen = () => showStatus("Listening…");
    await record(encoder.model.sample_rate, released, onOpen, (samples) => utterance.add(samples));
    showStatus("Waiting for the last words…");
  });
}

function sendFile(file) {
  if (!file) return;
  recognise(`Sending ${file.name}…`, async (utterance) => {
    utterance.add(await readFile(file, encoder.model.sample_rate));
  });
}

function sendAgain() {
  const { chunks } = current;
  recognise("Sending it again…", async (utterance) => chunks.forEach((chunk) => utterance.add(chunk)));
}

function setUpSlider(id, describe) {
  const update = () => {
    show(`${id}-value`, describe());
    element(id).setAttribute("aria-valuetext", describe());
  };
  element(id).addEventListener("input", update);
  update();
}

function setUpControls(model) {
  const rates = model.bit_rates;
  element("rate").max = Math.max(0, rates.length - 1);
  element("rate").value = Math.max(0, rates.filter((rate) => rate <= DEFAULT_BIT_RATE).length - 1);
  element("rate").disabled = !rates.length;
  element("rate").hidden = !rates.length;
  show("rate-note", rates.length ? "On average, from the next recording on." : "This model has one rate only.");
  setUpSlider("rate", () => (rates.length ? `${chosenBitRate()} bit/s` : "fixed"));
  setUpSlider("loss", () => `${element("loss").value}%`);
  element("grammar-control").hidden = !model.takes_grammar;
  element("again").addEventListener("click", sendAgain);
}

function setUpFiles() {
  element("choose").addEventListener("click", () => element("file").click());
  element("file").addEventListener("change", (event) => {
    sendFile(event.target.files[0]);
    event.target.value = ""; // so that the same file can be chosen again
  });
  const onDrag = (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dropping", event.type === "dragover");
    if (event.type === "drop") sendFile(event.dataTransfer.files[0]);
  };
  for (const type of ["dragover", "dragleave", "drop"]) addEventListener(type, onDrag);
}

try {
  encoder = await Encoder.load();
  document.title = `dsr: ${encoder.model.name}`;
  show("model-name", encoder.model.name);
  show("legend", legendFor(encoder.model));
  setUpControls(encoder.model);
  setUpFiles();
  releaseButton = whenHeld(element("talk"), talk);
  addEventListener("resize", redraw);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
  element("talk").disabled = false;
  element("choose").disabled = false;
  show("status", IDLE_STATUS);
} catch (error) {
  show("status", "");
  show("error", error.message);
}
