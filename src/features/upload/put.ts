// Uploads by PUT.

import { Refusal } from '../../base/refusal.ts';
import { encodeNames } from '../../common/urls.ts';
import { checkConditions } from '../../http/conditions.ts';
import type { Context } from '../../http/context.ts';
import { blameFile } from '../../http/errors.ts';
import { etagOf } from '../../http/etags.ts';
import { parseTime } from '../../http/parameters.ts';
import { originOf, urlOf } from '../../http/urls.ts';
import { checkParentExists, namesOf, type Place } from '../../store/gate/place.ts';
import { nameTaken } from '../../store/writing/naming.ts';
import { conflictRuleOf, type StoreRequest, storeFile } from '../../store/writing/saving.ts';

export async function receivePut(context: Context): Promise<void> {
  const { store, gate } = context;
  const { headers } = context.request;
  const place = await resolvePutTarget(context);
  if (headers['content-range']) {
    throw new Refusal('bad-request', 'PUT takes a whole file; /tus/ takes one in parts');
  }
  if (place.parent?.kind !== 'folder') checkParentExists(place, suggestForm(context));

  const mayManage = place.rights.includes('manage');
  const request: StoreRequest = {
    names: namesOf(place),
    onConflict: mayManage || conflictRuleOf(store, gate) === 'overwrite' ? 'overwrite' : 'reject',
    // Finder sends its body in chunks, and its length in a header of its own.
    size: Number(headers['content-length'] ?? headers['x-expected-entity-length']) || 0,
    mtime: parseTime(headers['x-oc-mtime'], 1000, 'X-OC-Mtime must be a time in seconds'),
    check: async (target) => {
      // The name may have become a link meanwhile, to where the sender may add but not replace.
      if (mayManage && target.stats && !target.rights.includes('manage')) {
        throw nameTaken(target.name);
      }
      await checkConditions(context, target);
    },
  };
  const storing = storeFile(store, gate, request, () => context.openBody());
  const { file, replaced } = await storing.catch(blameFile(request.names));
  context.logSaved(file);

  if (request.mtime !== undefined) context.reply.header('x-oc-mtime', 'accepted');
  return context.send(replaced ? 204 : 201, {
    etag: etagOf(file.stats),
    location: urlOf(context, file),
  });
}

/** A condition is about the file that a GET finds. A plain PUT keeps its name's own spelling. */
async function resolvePutTarget({ request, gate, names, target }: Context): Promise<Place> {
  const isConditional = Object.keys(request.headers).some((name) => name.startsWith('if'));
  const place = await (isConditional ? gate.resolveAnySpelling(names) : gate.resolveNew(names));
  if (place.parent && !target.route.endsWith('/')) return place;
  throw new Refusal('not-a-file', 'PUT needs the name of a file, not of a folder');
}

/** A PUT makes no folder, so its refusal also names the way that does. */
function suggestForm({ request, base, names }: Context): string {
  const url = `${originOf(request)}${base}/upload/${encodeNames(names.slice(0, -1))}/`;
  return `, or let a form make it: curl -F file=@FILE '${url}'`;
}
