// The request log.

import type { FastifyReply } from 'fastify';
import { LineWriter } from '../base/output.ts';
import { printable } from '../base/text.ts';
import { addressOf } from './addresses.ts';

/** One line for each request, written when it ends. */
export class RequestLog {
  private readonly asJson: boolean;
  private readonly output: LineWriter;

  constructor(asJson: boolean) {
    this.asJson = asJson;
    this.output = new LineWriter(process.stdout, (dropped) => {
      const time = new Date().toISOString();
      const text = `${time} ${dropped} log lines were dropped`;
      return asJson ? JSON.stringify({ time, dropped }) : text;
    });
  }

  /** `findUser` is asked at the end, when the sender has been identified. */
  watch(reply: FastifyReply, findUser: () => string | undefined): void {
    const began = Date.now();
    const address = addressOf(reply.request);
    reply.raw.on('close', () => {
      this.output.writeSoon(printable(this.describe(reply, began, address, findUser() ?? null)));
    });
  }

  private describe(reply: FastifyReply, began: number, address: string, user: string | null) {
    const { request } = reply;
    const time = new Date(began).toISOString();
    const { method } = request;
    const url = maskTokens(request.originalUrl);
    const status = reply.raw.headersSent ? reply.raw.statusCode : null;
    const ms = Date.now() - began;
    const complete = reply.raw.writableFinished;

    if (this.asJson) {
      return JSON.stringify({ time, address, user, method, url, status, ms, complete });
    }
    const line = `${time} ${address} ${user ?? '-'} ${method} ${url} ${status ?? '-'} ${ms}ms`;
    return complete ? line : `${line} cut off`;
  }
}

/** Cuts each link's token short, also in a mistyped path or in a query. */
function maskTokens(url: string): string {
  return url.replace(/((?:\/|%2f)s(?:\/|%2f)+[0-9a-f]{4})[0-9a-f]{12,}/gi, '$1***');
}
