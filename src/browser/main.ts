// The page's script starts here.
//
// All code in this folder must run in Safari 15.4 and Firefox 115, and on plain HTTP.

import { ownUploads } from './changes/leaving.ts';
import { ChangeRunner } from './changes/runner.ts';
import { startFilePage } from './file-page.ts';
import { Actions } from './listing/actions.ts';
import { startDragging } from './listing/dragging.ts';
import { EntryList } from './listing/entry-list.ts';
import { startKeyboard } from './listing/keyboard.ts';
import { startLiveListing, startMarkingArrivals } from './listing/live.ts';
import { startWatchingZips } from './listing/zips.ts';
import { startShowingOriginals } from './media/images.ts';
import { startMenus } from './menus.ts';
import { startMessages } from './messages.ts';
import { PageLoader } from './navigation.ts';
import { startWatchingSignIn } from './sign-in.ts';
import { startDroppingRepeats } from './taps.ts';
import { startTrashPage } from './trash-page.ts';
import { UploadPanel } from './upload/panel.ts';
import { startPicking } from './upload/picking.ts';
import { UploadQueue } from './upload/queue.ts';
import { startSentList } from './upload/sent-list.ts';
import { startMarkdownLinks } from './viewer/text.ts';
import { Viewer } from './viewer/viewer.ts';

/** A long page on a slow link shows before it is whole. Its buttons show once they work. */
function startPage(): void {
  const { classList } = document.documentElement;
  classList.add('js', 'loading');
  startDroppingRepeats();
  startShowingOriginals();
  document.addEventListener('DOMContentLoaded', () => {
    classList.remove('loading');
    startWatchingSignIn();
    startMenus();
    startMessages();
    startMarkdownLinks();
    startWatchingZips();

    const loader = new PageLoader();
    const queue = new UploadQueue();
    new UploadPanel(queue, () => loader.refresh());
    ownUploads.countInto = (folder) => queue.countInto(folder);
    const runner = new ChangeRunner(loader);
    const actions = new Actions(runner);
    const list = new EntryList(loader, actions);
    startKeyboard(list, actions);
    new Viewer(loader, list, actions);
    startPicking(queue, loader, runner);
    startSentList(loader, runner);
    startLiveListing(loader);
    startMarkingArrivals(loader, list);
    startDragging(list, actions);
    startTrashPage(loader, runner);
    startFilePage(loader);
    loader.start(() => queue.isBusy);
  });
}

startPage();
