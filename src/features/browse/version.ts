// `?format=version`: what an open listing asks for, to learn whether it is out of date.

import type { Context } from '../../http/context.ts';
import { TEXT } from '../../http/headers.ts';
import type { Entry } from '../../store/gate/place.ts';
import { listFolder } from '../../store/reading/folders.ts';

export async function sendVersion(context: Context, folder: Entry): Promise<void> {
  const { store, gate, account } = context;
  // Whoever may read a folder sees the same names in it. Others see the way to their own grants.
  const audience = folder.rights.includes('read') ? 'readers' : `user ${account.name}`;
  const listNames = async () => (await listFolder(store, gate, folder)).map(({ name }) => name);
  return context.send(200, TEXT, await store.folderVersions.versionOf(folder, audience, listNames));
}
