// The controls for the link and the recogniser. The grammar and the threshold outlast a reload of the tab.

import { element, show } from "./view.js";

const DEFAULT_BIT_RATE = 600;

let hasOwnThreshold = false;

/** 0 for a model that has one rate only. */
function chosenBitRate(model) {
  return Math.ceil(model.bit_rates[element("rate").value] ?? 0);
}

/** Gives the options of an `Utterance`. */
export function chosenOptions(model) {
  const grammar = element("grammar").value; // untrimmed, so that an error's line number is right
  const decoding = {
    grammar: grammar.trim() ? grammar : undefined,
    threshold: hasOwnThreshold ? Number(element("threshold").value) : undefined,
  };
  return {
    bitRate: chosenBitRate(model),
    decoding: model.takes_grammar ? decoding : {},
    loss: () => element("loss").value / 100,
  };
}

function tabStorage() {
  try {
    return sessionStorage;
  } catch {
    return null; // the browser blocks it
  }
}

function setUpSlider(id, describe) {
  const update = () => {
    show(`${id}-value`, describe());
    element(id).setAttribute("aria-valuetext", describe());
  };
  element(id).addEventListener("input", update);
  update();
  return update;
}

/** Gives a function that returns to the server's threshold. */
function setUpThreshold(storage) {
  const slider = element("threshold");
  const choose = (value) => {
    hasOwnThreshold = value !== "";
    slider.value = value || slider.defaultValue;
    element("threshold-reset").hidden = !hasOwnThreshold;
    storage?.setItem("threshold", value);
  };
  choose(storage?.getItem("threshold") ?? "");
  slider.addEventListener("input", () => choose(slider.value));
  const update = setUpSlider("threshold", () => (hasOwnThreshold ? Number(slider.value).toFixed(2) : "the server's"));
  return () => {
    choose("");
    update();
  };
}

/** Gives a function that returns to the server's threshold. */
export function setUpSettings(model) {
  const rates = model.bit_rates;
  element("rate").max = Math.max(0, rates.length - 1);
  element("rate").value = Math.max(0, rates.filter((rate) => rate <= DEFAULT_BIT_RATE).length - 1);
  element("rate").disabled = !rates.length;
  element("rate").hidden = !rates.length;
  show("rate-note", rates.length ? "On average, from the next recording on." : "This model has one rate only.");
  setUpSlider("rate", () => (rates.length ? `${chosenBitRate(model)} bit/s` : "fixed"));
  setUpSlider("loss", () => `${element("loss").value}%`);

  const storage = tabStorage();
  element("grammar-control").hidden = !model.takes_grammar;
  element("grammar").value = storage?.getItem("grammar") ?? "";
  element("grammar").addEventListener("input", () => storage?.setItem("grammar", element("grammar").value));
  return setUpThreshold(storage);
}
