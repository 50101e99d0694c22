// The link to the service. EventSource would hide the reason for a refusal, and never notices a link gone quiet.

const RECONNECT_MS = 3000;

export class Link {
  refusal = "";
  #heardAt = -Infinity;
  #triedAt = -Infinity;
  #attempt = null;
  #onSnapshot;

  constructor(onSnapshot) {
    this.#onSnapshot = onSnapshot;
  }

  get silentMs() {
    return performance.now() - this.#heardAt;
  }

  keepUp() {
    if (Math.min(this.silentMs, performance.now() - this.#triedAt) < RECONNECT_MS) return;
    this.#attempt?.abort();
    this.#attempt = new AbortController();
    this.#triedAt = performance.now();
    this.#listen(this.#attempt.signal).catch(() => (this.refusal = ""));
  }

  async #listen(signal) {
    const response = await fetch("events", { signal });
    this.refusal = response.ok ? "" : await response.text();
    if (!response.ok) return;
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let rest = "", chunk; !(chunk = await reader.read()).done; ) {
      const events = (rest + chunk.value).split("\n\n");
      rest = events.pop();
      this.#heardAt = performance.now();
      for (const event of events) this.#onSnapshot(JSON.parse(event.slice("data:".length)));
    }
  }
}

// Sends a control message. Returns {isAccepted, words}, or null if the service does not answer.
export async function change(verb, ...values) {
  const token = new URLSearchParams(location.hash.slice(1)).get("token") ?? "";
  const headers = { "Content-Type": "application/json", Authorization: `Bearer ${encodeURIComponent(token)}` };
  const body = JSON.stringify({ address: `/gtvv/${verb}`, arguments: values });
  const response = await fetch("change", { method: "POST", headers, body }).catch(() => null);
  return response && { isAccepted: response.ok, words: await response.text() };
}
