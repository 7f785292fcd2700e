// `/browse/*`: hands a file or a folder to the handler of its `?format=`.

import { notFound } from '../../base/refusal.ts';
import { asksForRoom } from '../../http/admission.ts';
import type { Context } from '../../http/context.ts';
import { chooseParameter } from '../../http/parameters.ts';
import { urlOf } from '../../http/urls.ts';
import type { Entry } from '../../store/gate/place.ts';
import { sendMarkdown } from '../markdown/markdown.ts';
import { sendPicture } from '../pictures/pictures.ts';
import { sendZip } from '../zip/zip.ts';
import { sendChecksum, sendFile, sendFileVersion } from './download.ts';
import { showFolder } from './folder-page.ts';
import { sendEntries, sendVersion } from './listing.ts';
import { sendSubtitles } from './subtitles.ts';
import { findDropBox, sendRoom, sendUsage } from './usage.ts';

/** The handler of each `?format=` for a file or a folder. To add a format, add a line. */
type Formats = Record<string, (context: Context, entry: Entry) => unknown>;
const FILE_FORMATS: Formats = {
  '': sendFile,
  sha256: sendChecksum,
  vtt: sendSubtitles,
  thumb: (context, file) => sendPicture(context, file, 'thumb'),
  screen: (context, file) => sendPicture(context, file, 'screen'),
  html: sendMarkdown,
  version: sendFileVersion,
};
const FOLDER_FORMATS: Formats = {
  '': showFolder,
  json: sendEntries,
  zip: sendZip,
  version: sendVersion,
  usage: sendUsage,
  room: sendRoom,
};

export async function browse(context: Context): Promise<unknown> {
  const { route, search } = context.target;
  // A page goes on asking for the version of an entry that has gone.
  if (context.query.get('format') === 'version') context.logNotes?.note({ isPolling: true });
  const dropBox = asksForRoom(context) && (await findDropBox(context));
  if (dropBox)
    return (context.query.get('format') === 'room' ? sendRoom : sendUsage)(context, dropBox);

  const entry = await context.gate.resolveToList(context.names);
  if (entry.kind === 'file' && route.endsWith('/')) throw notFound();
  if (entry.kind === 'folder' && !route.endsWith('/')) {
    return context.send(301, { location: urlOf(context, entry) + search });
  }

  const formats = entry.kind === 'file' ? FILE_FORMATS : FOLDER_FORMATS;
  const format = chooseParameter(context, 'format', Object.keys(formats));
  const isListing = entry.kind === 'folder' && (format === '' || format === 'json');
  if (isListing && context.isRefresh) context.logNotes?.note({ isPolling: true });
  return formats[format]?.(context, entry);
}
