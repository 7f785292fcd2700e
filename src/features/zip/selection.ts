// `/zip/*`: the entries that are selected in the page, as one zip.
//
// Thousands of names fit in no URL, so they may come as a form. One entry that has just gone must
// not cost a person all the others, and few people ever see an archive's comment. So whatever
// cannot be served is left out, and a file in the zip says so.

import { setImmediate as letOthersRun } from 'node:timers/promises';
import { inBatches, mapOverlapping } from '../../base/batches.ts';
import { LIMITS } from '../../base/limits.ts';
import { Refusal } from '../../base/refusal.ts';
import type { Context } from '../../http/context.ts';
import { unlessFault } from '../../store/disk/errors.ts';
import { checkPicked, resolvePicked } from './picks.ts';
import { planZip, sendPlannedZip, tooManyForZip } from './zip.ts';

export async function sendSelection(context: Context): Promise<void> {
  const { gate, request, query } = context;
  const folder = await gate.resolveToList(context.names);
  if (folder.kind !== 'folder')
    throw new Refusal('bad-request', 'Only a folder has entries to zip');

  const sent = request.method === 'POST' ? await readPostedNames(context) : query.getAll('name');
  const names = [...new Set(sent)].filter(Boolean);
  if (!names.length) throw new Refusal('bad-request', 'Nothing is selected');

  const tops = await mapOverlapping(names, async (name) => {
    const picked = await resolvePicked(gate, folder, name).catch(unlessFault);
    if (!picked?.path) return { path: name, entry: undefined };
    // The plan checks each entry, but would fail on walking a folder that cannot be read.
    return picked.entry?.kind === 'folder' ? checkPicked(gate, picked) : picked;
  });
  const plan = await planZip(context, tops);
  return sendPlannedZip(context, folder, { ...plan, hasNoteFile: true });
}

async function readPostedNames(context: Context): Promise<string[]> {
  // Room for the most entries, if their names are of a usual length.
  const maxBytes = 64 * LIMITS.zipEntries;
  const body = await context.readBody(maxBytes, 'Too much is selected for one zip');
  const fields = body.toString().split('&', LIMITS.zipEntries + 1);
  if (fields.length > LIMITS.zipEntries) throw tooManyForZip();

  const names: string[] = [];
  for (const batch of inBatches(fields)) {
    names.push(...new URLSearchParams(batch.join('&')).getAll('name'));
    await letOthersRun();
  }
  return names;
}
