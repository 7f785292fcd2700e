// The rows of a listing for Kodi.
//
// Kodi takes a link for an entry only if its whole text is its decoded `href`, so these links are
// relative. Other programs keep the page's own rows, since scripts rely on their absolute links.

import { encodePath } from '../../common/urls.ts';
import type { Context } from '../../http/context.ts';
import { formatTime } from '../../pages/renderer.ts';
import type { Entry } from '../../store/gate/place.ts';
import { mapInTurn } from '../../store/reading/folders.ts';
import { loadDetails, type Row } from './rows.ts';

/** Kodi trims a link's text, and decodes what looks like an entity a second time. */
const MISREAD_BY_KODI = /^\s|\s+$|&#|&\w+;/;

/** Not on the front page, which shows a folder away from the URL that the links are relative to. */
export function needsKodiRows({ request, target }: Context): boolean {
  return /\b(kodi|xbmc)\b/i.test(request.headers['user-agent'] ?? '') && target.route !== '/';
}

export async function renderKodiRows(context: Context, folder: Entry, batch: Row[]) {
  const rows = await mapInTurn(folder, batch, async (row) => {
    const { name, isFolder } = row;
    const { size, mtime, problem, isDropBox } = await loadDetails(context.gate, folder, row);
    const slash = isFolder ? '/' : '';
    return {
      name,
      url: encodePath(name) + slash,
      html: writeLinkText(name) + slash,
      size: isFolder ? '' : `${size} B`,
      time: formatTime(mtime),
      problem: isDropBox ? 'It only takes uploads' : problem,
    };
  });
  return context.server.renderer.renderPart('kodi-rows', { rows });
}

/** Where a text ends in `..>`, as Apache shortens it, Kodi takes the name from the `href`. */
function writeLinkText(name: string): string {
  const misreadAt = name.search(MISREAD_BY_KODI);
  const text = misreadAt < 0 ? name : `${name.slice(0, misreadAt)}..>`;
  // Quotes stay as they are: Kodi does not decode a `&#39;` at the start.
  return text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
}
