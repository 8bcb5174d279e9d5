// Joins the page's controls to the client.

import { readFile, record } from "./audio.js";
import { Encoder } from "./encoder.js";
import { whenHeld } from "./hold.js";
import { legendFor } from "./picture.js";
import { chosenOptions, setUpSettings } from "./settings.js";
import { Utterance } from "./utterance.js";
import { clearWords, element, show, showEnd, showError, showMessage, showTraffic } from "./view.js";

const IDLE_STATUS = "Hold the button or the space bar and speak, or drop an audio file here.";
const SHORTEST_RECORDING_SECONDS = 0.7; // a shorter one with no words was a slip of the finger

let encoder;
let current = null; // the utterance on its way
let shown = null; // the one whose words are on the page
let recording = []; // the chunks that "Send it again" sends
let releaseButton;

function redraw() {
  const utterance = current?.packets.length ? current : shown;
  showTraffic(encoder.model, utterance ?? { frames: [], packets: [] });
  element("progress").value = current?.progress ?? 0;
}

function showControls(status, isFile = false) {
  show("status", status);
  element("again").disabled = current !== null || !recording.length;
  element("sending").hidden = !isFile;
  element("finals").classList.toggle("earlier", current !== null && current !== shown);
  redraw();
}

/** The last words stay on the page until an utterance has something in their place. */
function takeOver(utterance) {
  if (shown === utterance) return;
  shown = utterance;
  recording = utterance.chunks;
  clearWords();
}

/** Starts an utterance in place of any other. `feed` is given it, and adds all of its samples. */
async function recognise(status, isFile, feed) {
  current?.cancel();
  const onMessage = (message) => {
    if (message.text || message.type === "final") takeOver(utterance);
    if (shown === utterance || message.type === "ready") showMessage(message, utterance.losses);
  };
  const utterance = new Utterance(encoder, chosenOptions(encoder.model), onMessage, redraw);
  const isSlip = () => shown !== utterance && !isFile && utterance.seconds < SHORTEST_RECORDING_SECONDS;
  let lastStatus = IDLE_STATUS;
  current = utterance;
  show("error", "");
  show("partial", "");
  showControls(status, isFile);
  if (isFile) element("speech").scrollIntoView({ block: "nearest" });
  try {
    await Promise.all([feed(utterance).then(() => utterance.complete()), utterance.done]);
    if (current !== utterance) return;
    if (isSlip()) {
      lastStatus = `That was too short. ${IDLE_STATUS}`;
    } else if (utterance.chunks.length) {
      takeOver(utterance);
      showEnd(utterance);
    }
  } catch (error) {
    utterance.cancel();
    if (current !== utterance) return;
    if (utterance.chunks.length && !isSlip()) recording = utterance.chunks; // for after the cause is mended
    showError(error.message);
    releaseButton();
  }
  current = null;
  showControls(lastStatus);
}

function talk(released) {
  recognise("Opening the microphone…", false, async (utterance) => {
    const showStatus = (text) => current === utterance && show("status", text);
    const onOpen = () => showStatus("Listening…");
    await record(encoder.model.sample_rate, released, onOpen, (samples) => utterance.add(samples));
    showStatus("Waiting for the last words…");
  });
}

function sendFile(file) {
  if (!file) return;
  recognise(`Sending ${file.name}…`, true, async (utterance) => {
    utterance.add(await readFile(file, encoder.model.sample_rate));
  });
}

function sendAgain() {
  const chunks = [...recording];
  recognise("Sending it again…", true, async (utterance) => chunks.forEach((chunk) => utterance.add(chunk)));
}

/** The focus then goes to the talk button, or the space bar would press this one again. */
function onClick(id, action) {
  element(id).addEventListener("click", () => {
    element("talk").focus({ preventScroll: true });
    action();
  });
}

function setUpFiles() {
  onClick("choose", () => element("file").click());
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
  const resetThreshold = setUpSettings(encoder.model);
  setUpFiles();
  onClick("again", sendAgain);
  onClick("stop", () => current?.stop());
  onClick("threshold-reset", resetThreshold);
  releaseButton = whenHeld(element("talk"), talk);
  addEventListener("resize", redraw);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
  element("talk").disabled = false;
  element("choose").disabled = false;
  show("status", IDLE_STATUS);
} catch (error) {
  show("status", "");
  showError(error.message);
}
