// Making, finding and withdrawing share links.

import { isPathWithin, type Path } from '../paths.ts';
import { fetchRecords, unlessCode } from '../requests.ts';
import { describeProblems, takeSteps } from './bulk.ts';
import type { Report } from './report.ts';
import { isSince, type Progress, type Step, takeStep } from './step.ts';

type ShareLink = {
  id: string;
  url: string;
  path: string;
  right: string;
  expires: string;
  subtitles?: string[];
};
export type LinkOptions = { password?: string; quota?: string; askName?: boolean; note?: string };
type LinkRequest = LinkOptions & { path: Path; right: string; hours: number; subtitles: string[] };

/** The paths that have a link, among those that the user manages. */
export async function fetchSharedPaths(): Promise<Path[]> {
  const links = await fetchRecords<ShareLink>('links').catch(unlessCode('missing-right'));
  return (links?.entries ?? []).flatMap(({ path, subtitles = [] }) => {
    const names = path.split('/').filter(Boolean);
    return [names, ...subtitles.map((name) => [...names.slice(0, -1), name])];
  });
}

/** Whether a link's guest can reach anything in the folder. */
export function isOpenToGuests(folder: Path, sharedPaths: Path[]): boolean {
  return sharedPaths.some((path) => isPathWithin(folder, path) || isPathWithin(path, folder));
}

export function makeLink(wanted: LinkRequest, progress: Progress): Promise<ShareLink> {
  const path = wanted.path.join('/');
  const step: Step<ShareLink> = {
    async send(request) {
      const type = { 'content-type': 'application/json' };
      const body = JSON.stringify({ ...wanted, path });
      const answer = await request('POST', `${document.body.dataset.base}/links/`, type, body);
      return JSON.parse(answer.text());
    },
    async look(began) {
      const { entries, now } = await fetchRecords<ShareLink>('links');
      const isNew = ({ expires }: ShareLink) =>
        isSince(began, Date.parse(expires) - wanted.hours * 3_600_000, now);
      // The list does not show a password, so a link with options is rather made again.
      const isAlike = (link: ShareLink) =>
        link.path === path && link.right === wanted.right && !hasOptions(link);
      return hasOptions(wanted) ? undefined : entries.find((link) => isAlike(link) && isNew(link));
    },
  };
  return takeStep(step, progress);
}

function hasOptions(link: object): boolean {
  return ['password', 'hasPassword', 'quota', 'askName', 'note'].some((field) => field in link);
}

type Withdrawable = { name: string; url: string };

export async function withdrawLinks(links: Withdrawable[], progress: Progress): Promise<Report> {
  const stepFor = ({ url }: Withdrawable): Step<unknown> => ({
    send: (request) => request('DELETE', url),
    async look() {
      const { entries } = await fetchRecords<ShareLink>('links');
      return entries.some(({ id }) => url.endsWith(`/${id}`)) ? undefined : true;
    },
  });
  const outcome = await takeSteps([links], stepFor, 'Withdrawing', progress);
  return {
    done: outcome.done.length ? 'The link is withdrawn' : '',
    problems: describeProblems(outcome, 'withdraw the link to'),
  };
}
