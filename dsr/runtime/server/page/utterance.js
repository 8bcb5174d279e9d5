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

  #encoder;
  #connection;
  #loss;
  #onChange;
  #waiting = []; // samples that are not encoded yet
  #speed = 0; // 0 until the server is ready
  #lastTick;
  #isComplete = false;
  #timer;

  /** `loss` gives the present chance of losing a packet. `done` settles when the server has answered all. */
  constructor(encoder, { bitRate, grammar, loss }, onMessage, onChange) {
    this.#encoder = encoder;
    this.#loss = loss;
    this.#onChange = onChange;
    encoder.start(bitRate, this);
    const start = { ...encoder.model.contract, ...(grammar ? { grammar } : {}) };
    this.#connection = new Connection(start, (message) => {
      if (message.type === "ready") this.#begin(message.limits);
      onMessage(message);
    });
    this.done = this.#connection.done.finally(() => clearInterval(this.#timer));
  }

  add(samples) {
    this.chunks.push(samples);
    this.#waiting.push(samples);
  }

  /** There are no more samples. */
  complete() {
    this.#isComplete = true;
  }

  cancel() {
    clearInterval(this.#timer);
    this.#connection.close();
  }

  onFrame(symbols) {
    this.frames.push(symbols);
  }

  onPacket(frames, payload) {
    const isLost = Math.random() < this.#loss();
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
