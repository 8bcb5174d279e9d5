// Draws the symbols that were sent: time runs to the right, and each row is a latent, a class or an entry.

const FEWEST_SECONDS = 4;
const MOST_SECONDS = 20; // of a longer recording, the end is shown
const STRONG_LATENT = 3;
const LOSS_SHADE = 0.22;

const CODEBOOK = {
  legend: (rows) => `Each row is one of the ${rows} entries of a codebook.`,
  marks: (symbols) => [[symbols[0], 1]],
};

/** For each codec: what it shows, and a frame's marks as [row, strength from -1 to 1]. */
const CODECS = {
  latent: {
    legend: (rows) => `Each row is one of ${rows} learned features: green above zero, amber below. Pauses are empty.`,
    marks: (symbols) =>
      Array.from(symbols.subarray(1), (index, row) => {
        const strength = Math.min(1, Math.ceil(index / 2) / STRONG_LATENT);
        return [row, index % 2 ? strength : -strength];
      }),
  },
  runners_up: {
    legend: (rows) => `Each row is one of ${rows} sounds. Runners-up are fainter.`,
    marks: (symbols, levels) => {
      const runnersUp = pairs(symbols.subarray(1)).filter(([level]) => level);
      return [[symbols[0], 1], ...runnersUp.map(([level, row]) => [row, 0.7 * (1 - level / levels)])];
    },
  },
  posterior_vq: CODEBOOK,
  learned_vq: CODEBOOK,
  top_n: {
    legend: (rows) => `Each row is one of ${rows} sounds. The likelier, the stronger it is drawn.`,
    marks: (symbols, levels) => pairs(symbols).map(([row, level]) => [row, (level + 1) / levels]),
  },
  float32: {
    legend: (rows) => `Each row is one of ${rows} sounds. The likelier, the stronger it is drawn.`,
    marks: (symbols) => Array.from(new Float32Array(symbols.buffer), (posterior, row) => [row, posterior]),
  },
};

function pairs(values) {
  return Array.from({ length: values.length / 2 }, (_, pair) => [values[2 * pair], values[2 * pair + 1]]);
}

export function legendFor(model) {
  return `${CODECS[model.codec].legend(model.rows)} Lost packets are red.`;
}

export function drawPicture(canvas, model, frames, packets) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const context = canvas.getContext("2d");
  const style = getComputedStyle(canvas);
  const [positive, negative, alarm] = ["--accent", "--negative", "--alarm"].map((name) => style.getPropertyValue(name));

  const framesPerSecond = 1000 / model.contract.frame_ms;
  const first = Math.max(0, frames.length - Math.round(MOST_SECONDS * framesPerSecond));
  const columns = Math.max(frames.length - first, FEWEST_SECONDS * framesPerSecond);
  const left = (frame) => Math.round(((frame - first) * canvas.width) / columns);
  const markHeight = Math.max(3 * devicePixelRatio, Math.floor(canvas.height / model.rows));
  const top = (row) => Math.round((row * (canvas.height - markHeight)) / Math.max(1, model.rows - 1));

  for (let frame = first; frame < frames.length; frame++) {
    for (const [row, strength] of CODECS[model.codec].marks(frames[frame], model.levels)) {
      if (!strength) continue;
      context.fillStyle = strength > 0 ? positive : negative;
      context.globalAlpha = Math.abs(strength);
      context.fillRect(left(frame), top(row), Math.max(1, left(frame + 1) - left(frame)), markHeight);
    }
  }

  context.fillStyle = alarm;
  context.globalAlpha = LOSS_SHADE;
  let start = 0;
  for (const packet of packets) {
    if (packet.isLost) context.fillRect(left(start), 0, left(start + packet.frames) - left(start), canvas.height);
    start += packet.frames;
  }
}
