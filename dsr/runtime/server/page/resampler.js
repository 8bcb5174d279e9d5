// Changes a stream's sample rate. Not every browser will record at a rate other than the microphone's own.

const ZERO_CROSSINGS = 24; // of the sinc, on each side
const ROLL_OFF = 0.97;

/** Band-limited interpolation with a sinc under a Hann window. */
export class Resampler {
  #step;
  #cutoff;
  #reach;
  #pending;
  #position;

  constructor(fromRate, toRate) {
    this.#step = fromRate / toRate;
    this.#cutoff = ROLL_OFF * Math.min(1, toRate / fromRate);
    this.#reach = Math.ceil(ZERO_CROSSINGS / this.#cutoff);
    this.#pending = new Float32Array(this.#reach);
    this.#position = this.#reach;
  }

  push(samples) {
    const input = new Float32Array(this.#pending.length + samples.length);
    input.set(this.#pending);
    input.set(samples, this.#pending.length);
    const output = [];
    for (; this.#position + this.#reach < input.length; this.#position += this.#step) {
      output.push(this.#valueAt(input, this.#position));
    }
    const used = Math.floor(this.#position) - this.#reach;
    this.#pending = input.subarray(used);
    this.#position -= used;
    return Float32Array.from(output);
  }

  #valueAt(input, position) {
    let sum = 0;
    for (let index = Math.ceil(position - this.#reach); index <= position + this.#reach; index++) {
      const angle = Math.PI * (index - position);
      const sinc = angle ? Math.sin(angle * this.#cutoff) / angle : this.#cutoff;
      sum += (input[index] * sinc * (1 + Math.cos(angle / this.#reach))) / 2;
    }
    return sum;
  }
}
