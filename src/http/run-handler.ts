// Running a handler, so that its request ends whatever the handler does.

import type { Context, Handler } from './context.ts';
import { Refusal } from './refusal.ts';

/** Runs a route's handler. One that waits counts as workload, and is watched for silence. */
export function runHandler(context: Context, handler: Handler): void {
  const { reply } = context;
  const sendResult = (body: unknown) => {
    if (body !== undefined && body !== reply) reply.send(body);
  };
  const result = handler(context);
  if (!(result instanceof Promise)) {
    sendResult(result);
    return;
  }

  const answered = result.then(sendResult).catch((error) => failRequest(context, error));
  context.server.store.workload.track(answered);
  reply.raw.on('timeout', () => handleSilence(context));
}

function handleSilence(context: Context): void {
  const { request, reply } = context;
  if (reply.raw.headersSent) {
    reply.raw.destroy();
    return;
  }
  // With the body complete, the silence is the server's own: a long flush, copy or checksum.
  if (request.raw.complete) return;
  reply.raw.once('close', () => request.raw.destroy());
  const headers = { connection: 'close' };
  failRequest(context, new Refusal(408, 'The upload was silent for too long', headers));
}

/** Passes a handler's error to fastify. Once a body has begun, only a cut connection is honest. */
export function failRequest(context: Context, error: unknown): void {
  const { reply } = context;
  if (reply.sent) return;
  if (reply.raw.headersSent || context.isClientGone) reply.raw.destroy();
  else reply.send(error instanceof Error ? error : new Error(String(error)));
}
