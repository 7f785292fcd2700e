// A client for a fixed list of requests, cheap enough that the server sets the pace. The requests
// are bytes made in advance, and the answers' bodies are counted and not kept.
import assert from 'node:assert/strict';
import net from 'node:net';
import { MiB } from '../support/server.js';
import { secondsOf } from './figures.js';

const HEAD_END = '\r\n\r\n';
/** Every connection reads into this, and is done with the bytes before the next read. */
const INBOX = Buffer.alloc(MiB);

/**
 * Each request is `{ method, url, headers, body }`. Each answer must have `status`, and `size` if
 * that is given. Gives the seconds that all took, and the answers' heads in no particular order.
 */
export async function sendBatch(requests, { status, size, connections = 8 }) {
  const { port } = new URL(requests[0].url);
  const unsent = requests.map(toBytes).values();
  const heads = [];

  async function useOneConnection() {
    const connection = new Connection(port);
    try {
      for (const bytes of unsent) {
        const answer = await connection.exchange(bytes);
        assert.ok(answer.head.startsWith(`HTTP/1.1 ${status} `), answer.head);
        assert.equal(answer.size, size ?? answer.declaredSize, answer.head);
        heads.push(answer.head);
      }
    } finally {
      connection.close();
    }
  }

  const seconds = await secondsOf(() =>
    Promise.all(Array.from({ length: connections }, useOneConnection)),
  );
  return { seconds, heads };
}

/**
 * A measure: GETs a second, for files above a few KiB. To check an answer wrk must copy its body
 * into Lua, which for these takes longer than serving them.
 */
export function batchGetRate(urls, size) {
  const count = 3000;
  const requests = Array.from({ length: count }, (_, index) => ({
    method: 'GET',
    url: urls[index % urls.length],
  }));
  const options = { status: 200, size, connections: 32 };
  return async () => count / (await sendBatch(requests, options)).seconds;
}

function toBytes({ method, url, headers, body }) {
  const { host, pathname, search } = new URL(url);
  const fields = { host, ...headers, ...(body && { 'content-length': body.length }) };
  const lines = Object.entries(fields).map(([name, value]) => `${name}: ${value}\r\n`);
  const head = Buffer.from(`${method} ${pathname}${search} HTTP/1.1\r\n${lines.join('')}\r\n`);
  return body ? Buffer.concat([head, body]) : head;
}

/** One request at a time. An answer with a body must state its length. */
class Connection {
  #socket;
  #answer;
  #waiter;

  constructor(port) {
    const onread = { buffer: INBOX, callback: (length) => this.#take(INBOX.subarray(0, length)) };
    this.#socket = net.connect({ host: '127.0.0.1', port, noDelay: true, onread });
    this.#socket.setTimeout(60_000, () => this.#fail('the server does not answer'));
    this.#socket.on('end', () => this.#fail('the server closed the connection'));
    this.#socket.on('error', (error) => this.#fail(error.message));
  }

  /** Gives the answer's `head`, the `size` of its body, and the `declaredSize`. */
  exchange(request) {
    return new Promise((resolve, reject) => {
      this.#waiter = { resolve, reject };
      this.#answer = { head: '', size: 0, declaredSize: undefined };
      this.#socket.write(request);
    });
  }

  close() {
    this.#socket.destroy();
  }

  #take(bytes) {
    const answer = this.#answer;
    const isInHead = answer.declaredSize === undefined;
    answer.size += isInHead ? this.#takeHead(bytes) : bytes.length;
    if (answer.size >= answer.declaredSize) this.#waiter.resolve(answer);
  }

  /** Gives how many of the bytes belong to the body. */
  #takeHead(bytes) {
    const answer = this.#answer;
    const received = answer.head.length + bytes.length;
    answer.head += bytes.toString('latin1', 0, 4096);
    if (!answer.head.includes(HEAD_END)) return 0;

    answer.head = answer.head.slice(0, answer.head.indexOf(HEAD_END) + HEAD_END.length);
    if (/^transfer-encoding:/im.test(answer.head)) this.#fail(`no length in ${answer.head}`);
    answer.declaredSize = Number(/^content-length: (\d+)/im.exec(answer.head)?.[1] ?? 0);
    return received - answer.head.length;
  }

  #fail(message) {
    this.#waiter.reject(new Error(message));
  }
}
