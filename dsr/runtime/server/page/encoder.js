// The client: the C library as WebAssembly, with the server's model in its memory.

import { fetchFromServer } from "./server.js";

const MEMORY_PAGE_BYTES = 65536;

export class Encoder {
  #wasm;
  #listener;

  static async load() {
    const [model, module, weights] = await Promise.all([
      fetchFromServer("page/model.json").then((response) => response.json()),
      fetchFromServer("page/dsr.wasm").then((response) => response.arrayBuffer()),
      fetchFromServer("page/weights.bin").then((response) => response.arrayBuffer()),
    ]);
    const encoder = new Encoder();
    await encoder.#instantiate(model, module, weights);
    return encoder;
  }

  async #instantiate(model, module, weights) {
    const memory = () => this.#wasm.memory.buffer;
    const page = {
      on_frame: (symbols) => this.#listener.onFrame(new Uint32Array(memory(), symbols, model.fields).slice()),
      on_packet: (frames, start, size) => this.#listener.onPacket(frames, new Uint8Array(memory(), start, size)),
    };
    this.model = model;
    this.#wasm = (await WebAssembly.instantiate(module, { page })).instance.exports;
    this.#wasm.memory.grow(Math.ceil(weights.byteLength / MEMORY_PAGE_BYTES));
    new Uint8Array(memory(), model.address).set(new Uint8Array(weights));
  }

  /** `listener` has onFrame(symbols) and onPacket(frames, payload). It must not keep a payload. */
  start(bitRate, listener) {
    this.#listener = listener;
    if (!this.#wasm.start(this.model.address, bitRate, this.model.packet_frames)) {
      throw new Error(`This model does not send ${bitRate} bit/s.`);
    }
  }

  /** An Int16Array at the model's sample rate. */
  push(samples) {
    const chunk = new Int16Array(this.#wasm.memory.buffer, this.#wasm.chunk(), this.#wasm.chunk_samples());
    for (let start = 0; start < samples.length; start += chunk.length) {
      const part = samples.subarray(start, start + chunk.length);
      chunk.set(part);
      this.#wasm.push(part.length);
    }
  }

  finish() {
    this.#wasm.finish();
  }
}
