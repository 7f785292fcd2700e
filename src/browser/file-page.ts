// The page of a single file.

import { all, byId } from './dom.ts';
import { FileWatch } from './file-watch.ts';
import { addressOf } from './media/revisions.ts';
import type { PageLoader } from './navigation.ts';
import { addSubtitles } from './viewer/player.ts';
import { showText } from './viewer/text.ts';

const VIEWS = '.single > :is(img, video, audio, pre)';

export function startFilePage(loader: PageLoader): void {
  const watch = new FileWatch((isChanged) => (isChanged ? location.reload() : loadAgain()));
  const readUrl = () => document.querySelector<HTMLElement>('.single')?.dataset.url ?? '';
  const loadAgain = () => {
    for (const view of all(VIEWS)) {
      watch.watchView(view);
      if (view.matches('pre')) void showText(view, readUrl(), byId('copy-file'));
      else view.setAttribute('src', addressOf(readUrl()));
    }
  };

  loader.onShown(() => {
    const url = readUrl();
    watch.start(url);
    document.querySelector('.single')?.before(watch.notice);
    for (const view of all(VIEWS)) {
      watch.watchView(view);
      if (view.matches('pre')) void showText(view, url, byId('copy-file'));
      if (view instanceof HTMLVideoElement) void addSubtitles(view, url);
      // The browser began before this script did, so its first events may be over.
      if (view instanceof HTMLMediaElement) view.load();
    }
  });
}
