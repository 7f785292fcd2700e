// The request log.

import { join, relative, sep } from 'node:path';
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import type { FastifyReply } from 'fastify';
import { LRUCache } from 'lru-cache';
import { shortHash } from '../base/ids.ts';
import { LIMITS } from '../base/limits.ts';
import { LineWriter } from '../base/output.ts';
import { printable } from '../base/text.ts';
import { ignore } from '../common/attempt.ts';
import { type Entry, namesOf, type Place } from '../store/gate/place.ts';
import { addressOf } from './addresses.ts';

type SavedFile = { path: string; size: number };

/** What a request adds to its line while it runs. */
export class LogNotes {
  /** Who signed in or out. Any other line names the request's sender. */
  user: string | undefined;
  saved: SavedFile[] | undefined;
  /** The path that an entry was moved, copied or restored to. */
  to: string | undefined;
  /** The path of a file that its sender took back. */
  takenBack: string | undefined;
  /** Whether a page repeats this request by itself. The log then leaves out most repeats. */
  isPolling = false;
  /** The latest step that goes on even if the client leaves: checking a login, or the handler. */
  work: Promise<unknown> | undefined;

  note(facts: Partial<Pick<LogNotes, 'user' | 'to' | 'isPolling' | 'work'>>): void {
    Object.assign(this, facts);
  }

  addSaved(root: string, file: Entry): void {
    this.saved ??= [];
    this.saved.push({ path: pathFromRoot(root, file), size: file.stats.size });
  }

  noteTakenBack(root: string, file: Entry): void {
    this.takenBack = pathFromRoot(root, file);
  }

  /** Each step starts the next within one iteration of the event loop. */
  async waitForWork(): Promise<void> {
    let ended: typeof this.work;
    while (ended !== this.work) {
      ended = this.work;
      await ended?.catch(ignore);
      await yieldToEventLoop();
    }
  }
}

/** A guest's names start at the share link's folder, so the path of that goes in front. */
function pathFromRoot(root: string, place: Place): string {
  let top = place;
  while (top.parent) top = top.parent;
  const path = namesOf(place).join('/');
  if (top.realPath === root) return path;
  return join(relative(root, top.realPath), path).replaceAll(sep, '/');
}

/** One line for each request, written when it ends. Polling gets a line now and then. */
export class RequestLog {
  private readonly asJson: boolean;
  private readonly output: LineWriter;
  private readonly polls = new LRUCache<string, true>({
    max: LIMITS.watchedFolders,
    ttl: LIMITS.pollingLogMs,
  });

  constructor(asJson: boolean) {
    this.asJson = asJson;
    this.output = new LineWriter(process.stdout, (dropped) => {
      const time = new Date().toISOString();
      const text = `${time} ${dropped} log lines were dropped`;
      return asJson ? JSON.stringify({ time, dropped }) : text;
    });
  }

  /** `findSender` is asked at the end, when the sender has been identified. */
  watch(reply: FastifyReply, findSender: () => string | undefined): LogNotes {
    const { request, raw } = reply;
    const began = Date.now();
    const address = addressOf(request);
    const notes = new LogNotes();

    raw.on('close', async () => {
      const status = raw.headersSent ? raw.statusCode : null;
      const ms = Date.now() - began;
      const complete = raw.writableFinished;
      // The client has left or timed out, and what it sent may yet be saved.
      if (status === null || status === 408) await notes.waitForWork();

      const line: LogLine = {
        time: new Date(began).toISOString(),
        address,
        user: notes.user ?? findSender() ?? null,
        method: request.method,
        url: maskTokens(request.originalUrl),
        status,
        ms,
        complete,
        saved: notes.saved,
        to: notes.to,
        takenBack: notes.takenBack,
      };
      if (notes.isPolling && this.wasLoggedLately(line)) return;
      this.output.writeSoon(printable(this.asJson ? JSON.stringify(line) : formatLogLine(line)));
    });
    return notes;
  }

  private wasLoggedLately({ address, user, method, url, status }: LogLine): boolean {
    const key = shortHash(`${address} ${user} ${method} ${url} ${status}`);
    if (this.polls.has(key)) return true;
    this.polls.set(key, true);
    return false;
  }
}

type LogLine = Pick<LogNotes, 'saved' | 'to' | 'takenBack'> & {
  time: string;
  address: string;
  user: string | null;
  method: string;
  url: string;
  status: number | null;
  ms: number;
  complete: boolean;
};

function formatLogLine(line: LogLine): string {
  const { time, address, user, method, url, status, ms, complete, saved, to, takenBack } = line;
  let text = `${time} ${address} ${user ?? '-'} ${method} ${url} ${status ?? '-'} ${ms}ms`;
  if (saved) text += ` saved ${saved.map(formatSavedFile).join(', ')}`;
  if (to !== undefined) text += ` to ${JSON.stringify(to)}`;
  if (takenBack) text += ` took back ${JSON.stringify(takenBack)}`;
  return complete ? text : `${text} cut off`;
}

function formatSavedFile({ path, size }: SavedFile): string {
  return `${JSON.stringify(path)} (${size} ${size === 1 ? 'byte' : 'bytes'})`;
}

/** Cuts each receipt short, and each share link's token, also in a mistyped path or a query. */
function maskTokens(url: string): string {
  const masked = url.replace(/(\/receipts\/[\w-]{4})[\w-]{90,}/, '$1***');
  return masked.replace(/((?:\/|%2f)s(?:\/|%2f)+[0-9a-f]{4})[0-9a-f]{12,}/gi, '$1***');
}
