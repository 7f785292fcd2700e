// Whether a folder shows as rows or as tiles.
//
// One cookie holds the latest choices, so every request carries a bounded load. A folder stands in
// it as a short hash of its URL, since every server on this host gets the cookie, and a URL may hold
// a link's token.

import { shortHash } from '../../base/ids.ts';
import { isPhotoOrVideo } from '../../common/pictures.ts';
import type { Context } from '../../http/context.ts';
import { choiceCookieOptions } from '../../http/cookies.ts';
import { chooseParameter } from '../../http/parameters.ts';
import { urlOf } from '../../http/urls.ts';
import type { ListingView } from '../../pages/data.ts';
import type { Entry } from '../../store/gate/place.ts';
import type { Row } from './rows.ts';

/** Browsers may still hold a `file-server-view`, which is for every folder and so is not read. */
const VIEWS_COOKIE = 'file-server-views';
const REMEMBERED_VIEWS = 100;
const LISTING_VIEWS: ListingView[] = ['list', 'grid'];

/** With no choice made, a folder of mostly photos and videos opens as a grid. Tools get plain rows. */
export function chooseView(context: Context, folder: Entry, rows: Row[]): ListingView {
  const chosen = chooseAndRememberView(context, folder);
  if (chosen) return chosen;
  if (!context.wantsPage && !context.isNavigation) return 'list';
  const pictures = rows.filter(({ name, isFolder }) => !isFolder && isPhotoOrVideo(name));
  return pictures.length > rows.length / 2 ? 'grid' : 'list';
}

/** A choice is stored as its view's first letter, and then the folder's hash. */
function chooseAndRememberView(context: Context, folder: Entry): ListingView | undefined {
  const { request, reply, query, settings } = context;
  const hash = shortHash(urlOf(context, folder)).slice(0, 8);
  const choices: string[] = request.cookies[VIEWS_COOKIE]?.match(/[lg][0-9a-f]{8}/g) ?? [];
  const remembered = LISTING_VIEWS.find((view) => choices.includes(view[0] + hash));
  if (!query.has('view')) return remembered;

  const chosen = chooseParameter(context, 'view', LISTING_VIEWS);
  // A refresh repeats the choice, and its answer must not undo what another tab chose meanwhile.
  if (context.isRefresh) return chosen;
  const others = choices.filter((choice) => !choice.endsWith(hash));
  const latest = [chosen[0] + hash, ...others].slice(0, REMEMBERED_VIEWS);
  const options = { ...choiceCookieOptions(context), path: `${settings.prefix}/` };
  reply.setCookie(VIEWS_COOKIE, latest.join('.'), options);
  return chosen;
}
