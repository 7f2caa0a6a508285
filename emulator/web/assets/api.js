// Requests and the stream. The stream is read with fetch, because EventSource cannot send a token.

// A link that has died without closing shows only as silence.
const SILENCE_MS = 6000;

export class Refused extends Error {
  constructor(status, reason) {
    super(reason);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem("token") !== null;
export const setToken = (token) => sessionStorage.setItem("token", token);

async function send(path, options) {
  const headers = hasToken() ? { authorization: `Bearer ${sessionStorage.getItem("token")}` } : {};
  const reply = await fetch(`api/${path}`, { ...options, headers });
  if (reply.ok) return reply;
  const body = await reply.json().catch(() => ({ detail: reply.statusText }));
  throw new Refused(reply.status, body.detail);
}

export async function ask(path, method = "GET", body = undefined) {
  const signal = AbortSignal.timeout(5 * SILENCE_MS);
  return (await send(path, { method, body: JSON.stringify(body), signal })).json();
}

// Returns true when the run has ended, and false when the stream stops without saying so.
export async function follow(port, onUpdate, stopper) {
  let timer;
  const expectMore = () => {
    clearTimeout(timer);
    timer = setTimeout(() => stopper.abort(), SILENCE_MS);
  };
  try {
    expectMore();
    const reply = await send(`stream?port=${encodeURIComponent(port)}`, { signal: stopper.signal });
    const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
    let unread = "";
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      expectMore();
      const messages = (unread + chunk.value).split("\n\n");
      unread = messages.pop();
      const newest = messages.pop();
      if (newest === undefined) continue;
      const isLast = newest.startsWith("event: end");
      onUpdate(JSON.parse(newest.slice(newest.indexOf("{"))), isLast);
      if (isLast) return true;
    }
    return false;
  } finally {
    clearTimeout(timer);
    stopper.abort();
  }
}
