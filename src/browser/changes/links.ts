// Making, finding and withdrawing share links.

import { formatPath, isPathWithin, type Path } from '../paths.ts';
import { fetchFresh, fetchRecords, unlessCode } from '../requests.ts';
import { describeProblems, takeSteps } from './bulk.ts';
import type { Report } from './report.ts';
import { isSince, type Progress, type Step, takeStep } from './step.ts';

type ShareLink = {
  id: string;
  url: string;
  path: string;
  right: string;
  expires: string;
};
type LinkRequest = { path: Path; right: string; hours: number; subtitles: string[] };

/** The paths that have a link, among those that the user manages. */
export async function fetchSharedPaths(): Promise<Path[]> {
  const links = await fetchRecords<ShareLink>('links').catch(unlessCode('missing-right'));
  return (links?.entries ?? []).map(({ path }) => path.split('/').filter(Boolean));
}

/** Whether a link's guest can reach anything in the folder. */
export function isOpenToGuests(folder: Path, sharedPaths: Path[]): boolean {
  return sharedPaths.some((path) => isPathWithin(folder, path) || isPathWithin(path, folder));
}

export function makeLink(request: LinkRequest, progress: Progress): Promise<ShareLink> {
  const path = formatPath(request.path).slice(1);
  const step: Step<ShareLink> = {
    async send() {
      const type = { 'content-type': 'application/json' };
      const body = JSON.stringify({ ...request, path });
      const answer = await fetchFresh('POST', `${document.body.dataset.base}/links/`, type, body);
      return JSON.parse(answer.text());
    },
    async look(began) {
      const { entries, now } = await fetchRecords<ShareLink>('links');
      const isNew = ({ expires }: ShareLink) =>
        isSince(began, Date.parse(expires) - request.hours * 3_600_000, now);
      return entries.find(
        (link) => link.path === path && link.right === request.right && isNew(link),
      );
    },
  };
  return takeStep(step, progress);
}

type Withdrawable = { name: string; url: string };

export async function withdrawLinks(links: Withdrawable[], progress: Progress): Promise<Report> {
  const stepFor = ({ url }: Withdrawable): Step<unknown> => ({
    send: () => fetchFresh('DELETE', url),
    async look() {
      const { entries } = await fetchRecords<ShareLink>('links');
      return entries.some(({ id }) => url.endsWith(`/${id}`)) ? undefined : true;
    },
    codeOfRepeat: 'not-found',
  });
  const outcome = await takeSteps([links], stepFor, 'Withdrawing', progress);
  return {
    done: outcome.done.length ? 'The link is withdrawn' : '',
    problems: describeProblems(outcome, 'withdraw the link to'),
  };
}
