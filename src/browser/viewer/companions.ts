// The files that belong to a video or a track: its subtitles, and its album's cover.

import { attempt } from '../../common/attempt.ts';
import { hasThumbnail, isSubtitlesName, VIDEO_EXTENSIONS } from '../../common/pictures.ts';
import { encodeName } from '../../common/urls.ts';
import { foldName, splitExtension, splitUrl } from '../paths.ts';
import { fetchEntries } from '../requests.ts';

/** `language` is a code such as `de`, or empty. */
type Subtitles = { name: string; url: string; label: string; language: string };

/** No browser plays AVI, but such a file still has subtitles of its own. */
const VIDEO = RegExp(`\\.(${[...VIDEO_EXTENSIONS, 'avi'].join('|')})$`, 'i');
const COVER = /^(cover|folder|front|album|albumart)\.\w+$/i;

/** The best for this user comes first. */
export async function findSubtitles(videoUrl: string): Promise<Subtitles[]> {
  const { folder, name: video } = splitUrl(videoUrl);
  const names = await listFiles(folder);
  const ownStart = startOfCompanions(video);
  // `video.2.srt` belongs to `video.2.mp4`, if there is one.
  const otherStarts = names
    .filter((name) => VIDEO.test(name))
    .map(startOfCompanions)
    .filter((start) => start.length > ownStart.length);

  const found = names
    .filter((name) => isSubtitlesName(name) && foldName(name).startsWith(ownStart))
    .filter((name) => !otherStarts.some((start) => foldName(name).startsWith(start)))
    .map((name) => ({ name, ...describeTags(readTags(name, video)) }));
  const subtitles = found.map(({ name, label, language }) => {
    const isAmbiguous = found.some((other) => other.label === label && other.name !== name);
    const url = `${folder}${encodeName(name)}?format=vtt`;
    return { name, url, language, label: isAmbiguous ? `${label} (${name})` : label };
  });
  return subtitles.sort((a, b) => rank(a) - rank(b));
}

/** An image with one of the usual names, or else the folder's only image. */
export async function findCover(folder: string): Promise<string | undefined> {
  const images = (await listFiles(folder)).filter(hasThumbnail);
  const onlyImage = images.length === 1 ? images[0] : undefined;
  const cover = images.find((name) => COVER.test(name)) ?? onlyImage;
  return cover && `${folder}${encodeName(cover)}?format=thumb`;
}

/** The server is asked, since the listing on show may be one page of many, or a search. */
async function listFiles(folder: string): Promise<string[]> {
  const entries = (await fetchEntries(folder)) ?? [];
  return entries.filter(({ type }) => type === 'file').map(({ name }) => name);
}

function startOfCompanions(video: string): string {
  return `${foldName(splitExtension(video).stem)}.`;
}

/** `de` and `forced`, of `video.de.forced.srt` or `video.mp4.de.forced.srt`. */
function readTags(name: string, video: string): string[] {
  const tags = name.split('.').slice(video.split('.').length - 1, -1);
  return tags.filter((tag) => tag && !VIDEO.test(`.${tag}`));
}

function describeTags(tags: string[]): { label: string; language: string } {
  const [first = '', ...others] = tags;
  const code = first.replace('_', '-');
  const languageNames = new Intl.DisplayNames('en', { type: 'language', fallback: 'none' });
  // In a file's name, SDH means "for the deaf and hard of hearing", not Southern Kurdish.
  const languageName = foldName(code) === 'sdh' ? undefined : attempt(() => languageNames.of(code));
  if (!languageName) return { label: tags.join(' ') || 'Subtitles', language: '' };
  return { label: [languageName, ...others].join(', '), language: `${new Intl.Locale(code)}` };
}

/** The user's languages in order, then no language, then any. Forced ones have few lines. */
function rank({ label, language }: Subtitles): number {
  const withoutRegion = (code: string) => code.split('-')[0];
  const wanted = [...navigator.languages.map(withoutRegion), ''];
  if (/\bforced\b/i.test(label)) return wanted.length + 1;
  const place = wanted.indexOf(withoutRegion(language));
  return place < 0 ? wanted.length : place;
}
