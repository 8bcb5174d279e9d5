// Requests to the server that served this page.

const token = new URLSearchParams(location.search).get("token");

/** `path` is relative, so that the page also works under a proxy's prefix. */
export async function fetchFromServer(path) {
  const response = await fetch(path, { headers: token ? { Authorization: `Bearer ${token}` } : {} });
  if (!response.ok) throw new Error(`The server refused ${path}: ${await response.text()}`);
  return response;
}

/** One stream of the protocol in docs/protocol.md. */
export class Connection {
  #socket;
  #frames = 0;

  /** `onMessage` is given each message but an error. `done` settles when the stream is over. */
  constructor(start, onMessage) {
    const url = new URL("v1/stream", location.href);
    url.protocol = url.protocol.replace("http", "ws");
    if (token) url.searchParams.set("token", token);
    this.#socket = new WebSocket(url);
    this.#socket.onopen = () => this.#sendText({ type: "start", version: 1, ...start });
    this.done = new Promise((resolve, reject) => {
      this.#socket.onmessage = (event) => {
        const message = JSON.parse(event.data);
        if (message.type === "error") reject(new Error(`The server says: ${message.message}`));
        else if (message.type === "done") resolve();
        else onMessage(message);
      };
      this.#socket.onclose = (event) => reject(new Error(closingAdvice(event.code)));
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
    this.#socket.onmessage = null;
    this.#socket.close();
  }

  #sendText(message) {
    this.#socket.send(JSON.stringify(message));
  }
}

const MESSAGE_TOO_BIG = 1009;

/** A browser does not show why a WebSocket was refused. */
function closingAdvice(code) {
  if (code === MESSAGE_TOO_BIG) return "The grammar or a packet is longer than the server's --max-message-bytes.";
  return `No connection to the server. It may be stopped or full, or may need --origin ${location.origin}.`;
}

function leb128(number) {
  return number < 128 ? [number] : [(number % 128) + 128, ...leb128(number >> 7)];
}
