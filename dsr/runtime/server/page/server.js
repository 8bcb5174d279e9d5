// Requests to the server that served this page.

// A pasted token's `+` is no space.
const token = new URLSearchParams(location.search.replaceAll("+", "%2B")).get("token");

export function noAnswer() {
  throw new Error("The server does not answer. Check that it runs, and that this device can reach it.");
}

/** `path` is relative, so that the page also works under a proxy's prefix. */
export async function fetchFromServer(path) {
  const response = await fetch(path, { headers: token ? { Authorization: `Bearer ${token}` } : {} }).catch(noAnswer);
  if (!response.ok) throw new Error(`The server says: ${await response.text()}`);
  return response;
}

/** One stream of the protocol in docs/protocol.md. */
export class Connection {
  #socket;
  #frames = 0;
  #wasOpen = false;

  /** `onMessage` is given each message but an error. `done` settles when the stream is over. */
  constructor(start, onMessage) {
    const url = new URL("v1/stream", location.href);
    url.protocol = url.protocol.replace("http", "ws");
    if (token) url.searchParams.set("token", token);
    this.#socket = new WebSocket(url);
    this.#socket.onopen = () => {
      this.#wasOpen = true;
      this.#sendText({ type: "start", version: 1, ...start });
    };
    this.done = new Promise((resolve, reject) => {
      this.#socket.onmessage = (event) => {
        const message = JSON.parse(event.data);
        if (message.type === "error" || message.type === "done") this.#socket.onclose = null;
        if (message.type === "error") reject(new Error(ADVICE[message.code] ?? `The server says: ${message.message}`));
        else if (message.type === "done") resolve();
        else onMessage(message);
      };
      this.#socket.onclose = (event) => explainClosing(event.code, this.#wasOpen).catch(reject);
    });
  }

  sendPacket(frames, payload) {
    this.#frames += frames;
    this.#socket.send(Uint8Array.from([...leb128(frames), ...payload]));
  }

  sendLoss(frames) {
    this.#frames += frames;
    this.#sendText({ type: "lost", frames });
  }

  end() {
    this.#sendText({ type: "end", frames: this.#frames });
  }

  close() {
    this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
  }

  #sendText(message) {
    this.#socket.send(JSON.stringify(message));
  }
}

const MESSAGE_TOO_BIG = 1009;
const ADVICE = {
  contract: "The server has another model now. Reload the page.",
  shutdown: "The server is stopping. Send it again once it is back.",
};

/** Throws the likely cause. A browser does not show why a WebSocket was refused, so this asks by HTTP. */
async function explainClosing(code, wasOpen) {
  if (code === MESSAGE_TOO_BIG) throw new Error("The grammar is longer than the server's --max-message-bytes.");
  await fetchFromServer("metrics");
  if (wasOpen) throw new Error("The connection to the server was cut. Send it again.");
  throw new Error(`The server refuses the stream. It may be full, or may need --origin ${location.origin}.`);
}

function leb128(number) {
  return number < 128 ? [number] : [(number % 128) + 128, ...leb128(number >> 7)];
}
