// Refusing a request whose body is compressed.

import { protocolError } from '../base/refusal.ts';
import { quote } from '../base/text.ts';
import type { Context } from './context.ts';

/** Programs built on Apache HttpClient often name their charset here, and send plain bytes. */
const NO_CODING = /^(identity|utf-?8)?$/i;

/**
 * No body is decoded (RFC 9110, 15.5.16). A sender may mean `gzip` as packing for the way, or as a
 * label of the .gz file that it wants kept, so either guess could store the wrong bytes.
 */
export function checkBodyCodings(context: Context): void {
  if (!context.hasBody) return;
  const { 'content-encoding': content = '', 'transfer-encoding': transfer } =
    context.request.headers;
  if (!NO_CODING.test(content)) {
    const hint = `Content-Encoding ${quote(content)} is not supported; send the body without it`;
    throw protocolError('unsupported-body', hint, { headers: { 'accept-encoding': 'identity' } });
  }
  // Node takes `gzip, chunked`, and undoes only the chunks (RFC 9112, 6.1).
  if (transfer !== undefined && transfer.toLowerCase() !== 'chunked') {
    const hint = `Transfer-Encoding ${quote(transfer)} is not supported; use chunked`;
    throw protocolError('unsupported-body', hint, { status: 501 });
  }
}
