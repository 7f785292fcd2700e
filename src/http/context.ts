// What a handler gets.

import type * as http from 'node:http';
import type {} from '@fastify/compress';
import type {} from '@fastify/cookie';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { LIMITS } from '../base/limits.ts';
import { Lease, type MemoryUse } from '../base/memory.ts';
import { Refusal } from '../base/refusal.ts';
import type { Right } from '../base/rights.ts';
import type { Settings } from '../base/settings.ts';
import type { Renderer } from '../pages/renderer.ts';
import { mounts } from '../store/disk/mounts.ts';
import { Gate } from '../store/gate/gate.ts';
import type { Entry } from '../store/gate/place.ts';
import type { Store } from '../store/store.ts';
import type { Account, Accounts } from './accounts.ts';
import { JSON_TEXT, type ResponseHeaders } from './headers.ts';
import type { LogNotes, RequestLog } from './request-log.ts';
import { type Chunks, streamBody, type TextPieces, waitForEndOfAnswer } from './streaming.ts';
import { decodePath, parseTarget, type Target } from './target.ts';

/** What a route asks of its sender: a right, `any` right at all, a user's `login`, or `none`. */
export type Need = Right | 'any' | 'login' | 'none';
/**
 * As in fastify, it throws, returns the body of its answer, or returns the call that sends one:
 * `return context.send(...)`.
 */
export type Handler = (context: Context) => unknown;

export type Answer = {
  status: number;
  headers: ResponseHeaders;
  body: string | Buffer | undefined;
};

declare module 'fastify' {
  interface FastifyInstance {
    settings: Settings;
    store: Store;
    accounts: Accounts;
    renderer: Renderer;
    requestLog: RequestLog | undefined;
  }
  interface FastifyRequest {
    context: Context | undefined;
  }
  interface FastifyContextConfig {
    need?: Need;
    routeDepth?: number;
  }
}

/** One request: what it asks for, who sent it, and the ways to answer it. */
export class Context {
  readonly request: FastifyRequest;
  readonly reply: FastifyReply;
  readonly server: FastifyInstance;
  readonly settings: Settings;
  readonly store: Store;
  readonly target: Target;
  readonly query: URLSearchParams;
  /** For the request's line in the log. Nothing if there is no log. */
  readonly logNotes: LogNotes | undefined;
  /** The sender. It has no rights until `admit` has identified it. */
  account: Account;
  /** What the route asks of the sender. */
  need: Need | undefined;
  /** How many names of the path are the route's own. */
  routeDepth = 1;
  /** Whether `openBody` has been called. */
  hasAskedForBody = false;
  /** What `send` was given. */
  answer: Answer | undefined;
  private ownGate: Gate | undefined;
  private ownEnd: Promise<void> | undefined;
  private lastProgress = { bytes: 0, at: 0 };

  /** The request's one context, made at first use. */
  static of(request: FastifyRequest, reply: FastifyReply): Context {
    request.context ??= new Context(request, reply);
    return request.context;
  }

  private constructor(request: FastifyRequest, reply: FastifyReply) {
    this.request = request;
    this.reply = reply;
    this.server = request.server;
    this.settings = request.server.settings;
    this.store = request.server.store;
    this.target = parseTarget(this.settings.prefix, request.originalUrl);
    this.query = new URLSearchParams(this.target.search);
    this.account = request.server.accounts.nobody;
    reply.header('x-content-type-options', 'nosniff');
    this.logNotes = this.server.requestLog?.watch(reply, () => this.account.name);
  }

  /** The only way from a client's path to the disk. It asks for the route's right, or `read`. */
  get gate(): Gate {
    if (this.ownGate) return this.ownGate;
    const { name, grants, since, shareLinkId, terms, checkStillValid } = this.account;
    const lockTokens = String(this.request.headers.if ?? '');
    const need = this.need === 'upload' || this.need === 'manage' ? this.need : 'read';
    const actor = { name, grants, since, shareLinkId, terms, checkStillValid, lockTokens };
    this.ownGate = new Gate(this.store.shared, actor, need);
    return this.ownGate;
  }

  /** The path after the route's own part, decoded: `['a', 'b c']` for `/browse/a/b%20c`. */
  get names(): string[] {
    return decodePath(this.target.route).slice(this.routeDepth);
  }

  /** What every URL in an answer starts with. It has no slash at its end. */
  get base(): string {
    return this.account.shareLinkId ? this.target.base : this.settings.prefix;
  }

  get hasBody(): boolean {
    const { headers } = this.request;
    return Number(headers['content-length']) > 0 || 'transfer-encoding' in headers;
  }

  /** An HTTP/1.0 client knows no `100 Continue`, so its `Expect` is ignored (RFC 9110, 10.1.1). */
  get expectsContinue(): boolean {
    const { headers, raw } = this.request;
    return Boolean(headers.expect) && raw.httpVersion !== '1.0';
  }

  get isClientGone(): boolean {
    return this.request.socket.destroyed;
  }

  get wantsJson(): boolean {
    const isAccepted = this.request.headers.accept?.includes('application/json');
    return isAccepted || this.query.get('format') === 'json';
  }

  get wantsPage(): boolean {
    return this.request.headers.accept?.includes('text/html') ?? false;
  }

  /** Whether a person opened it in a browser. Tools copy Accept and User-Agent, but not these. */
  get isNavigation(): boolean {
    const { headers } = this.request;
    if ('upgrade-insecure-requests' in headers || 'file-server-page' in headers) return true;
    return headers['sec-fetch-dest'] === 'document';
  }

  /** Whether an open page asks again for what it shows. That is no choice of its user's. */
  get isRefresh(): boolean {
    return 'file-server-refresh' in this.request.headers;
  }

  /** Resolves once the answer is over, or the client has gone. */
  get ended(): Promise<void> {
    this.ownEnd ??= waitForEndOfAnswer(this.reply);
    return this.ownEnd;
  }

  /** For work on this entry that may hold much memory. It lasts until the answer is over. */
  lease(use: MemoryUse, entry?: Entry): Lease {
    return new Lease(use, entry ? mounts.of(entry.realPath).device : '').addHolder(this);
  }

  /** Called again and again while others wait for its memory. */
  cutOffIfStalled(): void {
    const { raw, socket } = this.request;
    const bytes = socket.bytesRead + socket.bytesWritten;
    const at = performance.now();
    const awaitsClient = this.reply.raw.writableLength > 0 || !(raw.complete || raw.readableLength);
    if (!awaitsClient || bytes !== this.lastProgress.bytes) this.lastProgress = { bytes, at };
    else if (at - this.lastProgress.at > LIMITS.stallMs) socket.destroy();
  }

  /** Call this after the last check that needs no bytes: it tells a waiting client to send. */
  openBody(): http.IncomingMessage {
    this.hasAskedForBody = true;
    if (this.expectsContinue) this.reply.raw.writeContinue();
    return this.request.raw;
  }

  /**
   * The whole body in memory. Past `maxBytes` it refuses, with these words if it has any.
   * It counts as held only while it arrives, unless the caller brings a `lease`.
   */
  async readBody(maxBytes: number, words?: string, lease?: Lease): Promise<Buffer> {
    const hint = words ?? 'The body is too large';
    const tooLarge = () => new Refusal('request-too-large', words ?? 'That is too long', { hint });
    if (Number(this.request.headers['content-length']) > maxBytes) throw tooLarge();

    const chunks: Buffer[] = [];
    const arriving = this.lease('bodies');
    let size = 0;
    for await (const chunk of this.openBody().iterator({ destroyOnReturn: false })) {
      size += chunk.length;
      if (size > maxBytes) throw tooLarge();
      await (lease ?? arriving).grow(chunk.length);
      chunks.push(chunk);
    }
    arriving.removeHolder(this);
    return Buffer.concat(chunks);
  }

  /** With `--cors`, the header names `Origin` already. */
  addVary(names: string): void {
    const varying = this.reply.getHeader('vary');
    this.reply.header('vary', varying ? `${varying}, ${names}` : names);
  }

  /** Call this as soon as a file is stored, since what follows may fail. */
  logSaved(file: Entry): void {
    this.logNotes?.addSaved(this.store.root, file);
  }

  /** `return context.send(200, TEXT, 'Hello')`. A text is compressed if the client takes that. */
  async send(status: number, headers: ResponseHeaders = {}, body?: string | Buffer): Promise<void> {
    const { reply } = this;
    this.answer = { status, headers, body };
    reply.code(status).headers(headers);
    // @fastify/compress is not ready in a request that was refused before it reached its route.
    if (body && typeof body === 'string' && reply.compress) reply.compress(body);
    else reply.send(body);
    if (this.hasBody && !this.request.raw.complete) this.discardBody();
    // If the handler ended before a hook or the compressor, fastify would send an empty answer.
    if (!reply.sent) await this.ended;
  }

  sendJson(status: number, value: unknown): Promise<void> {
    return this.send(status, JSON_TEXT, JSON.stringify(value));
  }

  /** Like `send`, for a text of any length that is made piece by piece. */
  sendPieces(status: number, headers: ResponseHeaders, pieces: TextPieces): Promise<void> {
    this.reply.code(status).headers(headers);
    return streamBody(this.reply, pieces, (body) => this.reply.compress(body));
  }

  /** Like `send`, for bytes of any length. Resolves once their source has been closed. */
  sendChunks(status: number, headers: ResponseHeaders, chunks: Chunks): Promise<void> {
    this.reply.code(status).headers(headers);
    return streamBody(this.reply, chunks, (body) => this.reply.send(body));
  }

  /** Closing on unread bytes resets the connection, and the sender might never see the answer. */
  private discardBody(): void {
    const { raw, socket } = this.request;
    const deadline = setTimeout(() => socket.destroy(), LIMITS.drainMs).unref();
    raw.unpipe().removeAllListeners('data').resume();
    raw.once('end', () => clearTimeout(deadline));
  }
}
