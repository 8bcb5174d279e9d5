// One recording on its way: through the encoder and a lossy link to the server.

import { Connection } from "./server.js";

const FILE_SPEED = 4; // times real time, so that the words of a file can be seen to come
const TICK_MS = 50;

export class Utterance {
  /** Its samples so far, in chunks. */
  chunks = [];
  /** Each frame's symbols. */
  frames = [];
  /** Each packet's `frames`, `bytes` and `isLost`. */
  packets = [];
  /** The `start` and `end` in seconds of each lost packet. Whoever shows one takes it out. */
  losses = [];

  #encoder;
  #options;
  #connection = null;
  #onMessage;
  #onChange;
  #settle;
  #waiting = []; // samples that are not encoded yet
  #samples = 0;
  #encodedSamples = 0;
  #sentSeconds = 0;
  #speed = 0; // 0 until the server is ready
  #lastTick;
  #isComplete = false;
  #timer;

  /**
   * `options` has the `bitRate`, the `decoding` fields of `start`, and `loss`, which gives the present chance of losing
   * a packet. `done` settles when the server has answered all.
   */
  constructor(encoder, options, onMessage, onChange) {
    this.#encoder = encoder;
    this.#options = options;
    this.#onMessage = onMessage;
    this.#onChange = onChange;
    encoder.start(options.bitRate, this);
    this.done = new Promise((resolve) => (this.#settle = resolve)).finally(() => clearInterval(this.#timer));
  }

  get seconds() {
    return this.#samples / this.#encoder.model.sample_rate;
  }

  /** The share of its samples that have been sent. */
  get progress() {
    return this.#encodedSamples / Math.max(1, this.#samples);
  }

  /** The stream opens with the first samples, since the server would not wait long for them. */
  add(samples) {
    if (this.#isComplete) return;
    this.chunks.push(samples);
    this.#waiting.push(samples);
    this.#samples += samples.length;
    if (this.#connection) return;
    this.#connection = new Connection({ ...this.#encoder.model.contract, ...this.#options.decoding }, (message) => {
      if (message.type === "ready") this.#begin(message.limits);
      this.#onMessage(message);
    });
    this.#settle(this.#connection.done);
  }

  /** There are no more samples. */
  complete() {
    this.#isComplete = true;
    if (!this.#connection) this.#settle();
  }

  /** Sends no more, and lets the words so far come. */
  stop() {
    this.#waiting = [];
    this.complete();
  }

  cancel() {
    this.stop();
    clearInterval(this.#timer);
    this.#connection?.close();
  }

  onFrame(symbols) {
    this.frames.push(symbols);
  }

  onPacket(frames, payload) {
    const isLost = Math.random() < this.#options.loss();
    const start = this.#sentSeconds;
    this.#sentSeconds += (frames * this.#encoder.model.contract.frame_ms) / 1000;
    if (isLost) this.losses.push({ start, end: this.#sentSeconds });
    this.packets.push({ frames, bytes: payload.length, isLost });
    if (isLost) this.#connection.sendLoss(frames);
    else this.#connection.sendPacket(frames, payload);
  }

  #begin(limits) {
    this.#speed = Math.min(FILE_SPEED, limits.max_speed);
    this.#lastTick = performance.now();
    this.#timer = setInterval(() => this.#tick(), TICK_MS);
  }

  /** It goes by the clock, since a tab in the background gets few ticks. */
  #tick() {
    const now = performance.now();
    const seconds = Math.min(2, (now - this.#lastTick) / 1000);
    let allowance = Math.floor(seconds * this.#speed * this.#encoder.model.sample_rate);
    this.#lastTick = now;
    while (allowance > 0 && this.#waiting.length) {
      const samples = this.#waiting.shift();
      if (samples.length > allowance) this.#waiting.unshift(samples.subarray(allowance));
      this.#encoder.push(samples.subarray(0, allowance));
      this.#encodedSamples += Math.min(allowance, samples.length);
      allowance -= samples.length;
    }
    if (this.#isComplete && !this.#waiting.length) {
      clearInterval(this.#timer);
      this.#encoder.finish();
      this.#connection.end();
    }
    this.#onChange();
  }
}
