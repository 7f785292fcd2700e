// OPTIONS: the server speaks RFC 4918, classes 1 and 2.

import type { Context } from '../../http/context.ts';
import { listMethods } from '../../http/errors.ts';

export function describeDav(context: Context): Promise<void> {
  const allow = listEntryMethods(context).join(', ');
  return context.send(200, { dav: '1, 2', 'ms-author-via': 'DAV', allow });
}

export function listEntryMethods({ server, settings }: Context): string[] {
  return listMethods(server, `${settings.prefix}/browse/`);
}
