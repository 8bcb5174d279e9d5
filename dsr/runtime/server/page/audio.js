// 16-bit samples at the model's rate, from the microphone or from a file.

import { Resampler } from "./resampler.js";
import { noAnswer } from "./server.js";

const FULL_SCALE = 32768;
const TAIL_MS = 250; // people let go of the button before their last sound has come through
const START_MS = 8000;

// The models were trained on plain recordings, and control their own gain.
const PLAIN_AUDIO = { channelCount: 1, echoCancellation: false, noiseSuppression: false, autoGainControl: false };

function to16Bits(samples) {
  const clip = (steps) => Math.max(-FULL_SCALE, Math.min(FULL_SCALE - 1, steps));
  return Int16Array.from(samples, (sample) => clip(Math.round(sample * FULL_SCALE)));
}

export async function readFile(file, sampleRate) {
  let audio;
  try {
    audio = await new OfflineAudioContext(1, 1, sampleRate).decodeAudioData(await file.arrayBuffer());
  } catch {
    throw new Error(`${file.name}: this browser cannot read it as audio. Try a WAV, FLAC or MP3 file.`);
  }
  const mono = new Float32Array(audio.length);
  for (let channel = 0; channel < audio.numberOfChannels; channel++) {
    audio.getChannelData(channel).forEach((sample, index) => (mono[index] += sample / audio.numberOfChannels));
  }
  return to16Bits(mono);
}

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function openMicrophone() {
  try {
    return await navigator.mediaDevices.getUserMedia({ audio: PLAIN_AUDIO });
  } catch (error) {
    throw new Error(`No microphone (${error.message}). Allow one for this page, or choose a file.`, { cause: error });
  }
}

/** Gives `onSamples` the microphone's samples until `released` resolves. It is open for no longer than that. */
export async function record(sampleRate, released, onOpen, onSamples) {
  if (!isSecureContext) {
    throw new Error("Browsers give a microphone only to https:// and localhost. Use --tls-cert, or choose a file.");
  }
  const context = new AudioContext(); // now, while the press still counts as the user's wish for audio
  let microphone;
  try {
    await context.audioWorklet.addModule("page/capture.js").catch(noAnswer); // first, so that no speech is missed
    microphone = await openMicrophone();
    // A finger's press does not count until it lifts, but an open microphone does. `resume` may never settle.
    await Promise.race([context.resume(), pause(START_MS)]);
    if (context.state !== "running") {
      throw new Error("The browser did not start its audio. Press again, check its output device, or choose a file.");
    }
    const capture = new AudioWorkletNode(context, "capture", { channelCount: 1, channelCountMode: "explicit" });
    const resampler = new Resampler(context.sampleRate, sampleRate);
    capture.port.onmessage = (event) => onSamples(to16Bits(resampler.push(event.data)));
    context.createMediaStreamSource(microphone).connect(capture).connect(context.destination);
    onOpen();
    await released;
    await pause(TAIL_MS);
    capture.port.onmessage = null;
  } finally {
    microphone?.getTracks().forEach((track) => track.stop());
    context.close();
  }
}
