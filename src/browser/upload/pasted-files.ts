// The dialog that shows pasted files before they are uploaded.

import { ignore } from '../../common/attempt.ts';
import { byId } from '../dom.ts';
import { listSome, waitForYes } from '../messages.ts';
import type { Transferred } from './transfers.ts';

const PREVIEW_PIXELS = 800;

export function confirmPaste(transferred: Transferred[]): Promise<boolean> {
  const names = transferred.map(({ name }) => name);
  listSome(byId('pasted-names'), names);
  void showPreview(transferred);
  const answer = waitForYes(byId('pasted'));
  byId('pasted-yes').focus();
  return answer;
}

/** A screenshot's name says nothing, so it is shown. */
async function showPreview([first, ...others]: Transferred[]): Promise<void> {
  // Each paste gets a canvas of its own, so a slow picture is never drawn for a later one.
  const canvas = byId('pasted-picture').cloneNode() as HTMLCanvasElement;
  canvas.hidden = true;
  byId('pasted-picture').replaceWith(canvas);
  if (others.length || !(first instanceof File) || !first.type.startsWith('image/')) return;
  const picture = await createImageBitmap(first).catch(ignore);
  if (!picture) return;

  const scale = Math.min(1, PREVIEW_PIXELS / Math.max(picture.width, picture.height));
  canvas.width = Math.ceil(picture.width * scale);
  canvas.height = Math.ceil(picture.height * scale);
  canvas.getContext('2d')?.drawImage(picture, 0, 0, canvas.width, canvas.height);
  canvas.hidden = false;
  picture.close();
}
