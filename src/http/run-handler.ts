// Running a handler, so that its request ends whatever the handler does.

import { setImmediate as letOthersRun } from 'node:timers/promises';
import { LIMITS } from '../base/limits.ts';
import { Refusal } from '../base/refusal.ts';
import { checkBodyCodings } from './body-codings.ts';
import type { Context, Handler } from './context.ts';

let nextStart: Promise<void> | undefined;

/** Runs a route's handler. Until it ends it counts as workload, and is watched for silence. */
export function runHandler(context: Context, handler: Handler): void {
  const work = runToEnd(context, handler);
  context.store.workload.track(work);
  context.logNotes?.note({ work });
  watchSilence(context);
}

async function runToEnd(context: Context, handler: Handler): Promise<void> {
  // Requests that arrive together start together, and so go through the same code in step. That
  // keeps it in the processor's caches, and serves small files a quarter faster.
  nextStart ??= letOthersRun().then(() => {
    nextStart = undefined;
  });
  await nextStart;

  try {
    checkBodyCodings(context);
    takeResult(context, await handler(context));
  } catch (error) {
    failRequest(context, error);
  }
}

/** Sends the body that a handler returned. Throws if it has left its client with no answer. */
function takeResult(context: Context, result: unknown): void {
  const { request, reply } = context;
  if (result === reply) return;
  if (result !== undefined) {
    reply.send(result);
    return;
  }

  if (context.isAnswered || reply.sent || reply.raw.headersSent || context.isClientGone) return;
  const route = `${request.method} ${request.routeOptions.url}`;
  throw new Error(`the handler of ${route} returned without answering`);
}

/** Without this, Node cuts off a connection that is silent, even if the wait is the server's. */
export function watchSilence(context: Context): void {
  const { raw } = context.reply;
  if (raw.listenerCount('timeout') === 0) raw.on('timeout', () => handleSilence(context));
}

/** Whether the client has done all it can: a slow disk, or a long copy or checksum, is at work. */
function isWaitingForServer(context: Context): boolean {
  const { request, reply } = context;
  if (reply.raw.headersSent) return request.socket.writableLength === 0;
  const isBodyHeldBack = context.expectsContinue && !context.hasAskedForBody;
  return request.raw.complete || request.raw.readableLength > 0 || isBodyHeldBack;
}

function handleSilence(context: Context): void {
  const { request, reply } = context;
  if (isWaitingForServer(context)) {
    request.socket.setTimeout(LIMITS.silenceMs);
    return;
  }
  if (reply.raw.headersSent) {
    reply.raw.destroy();
    return;
  }
  reply.raw.once('close', () => request.raw.destroy());
  const headers = { connection: 'close' };
  failRequest(context, new Refusal('timed-out', 'The upload was silent for too long', { headers }));
}

/** Passes a handler's error to fastify. Once a body has begun, only a cut connection is honest. */
export function failRequest(context: Context, error: unknown): void {
  const { reply } = context;
  if (reply.sent) return;
  if (reply.raw.headersSent || context.isClientGone) reply.raw.destroy();
  else reply.send(error instanceof Error ? error : new Error(String(error)));
}
