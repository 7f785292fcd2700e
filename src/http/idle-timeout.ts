// Ending a request whose client has fallen silent.

import { LIMITS } from '../base/limits.ts';
import { Refusal } from '../base/refusal.ts';
import type { Context } from './context.ts';

/** Without this, Node cuts off a connection that is silent, even if the wait is the server's. */
export function watchSilence(context: Context): void {
  context.reply.raw.on('timeout', () => handleSilence(context));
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
  reply.send(new Refusal('timed-out', 'The upload was silent for too long', { headers }));
}
