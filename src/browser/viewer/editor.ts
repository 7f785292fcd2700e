// Editing a text file in the viewer.

import { attempt } from '../../common/attempt.ts';
import { formatSize } from '../../common/wording.ts';
import { takeStep } from '../changes/step.ts';
import { all, byId, warnBeforeUnload } from '../dom.ts';
import { MAX_EDIT_BYTES } from '../limits.ts';
import { type Item, sizeOfVersion } from '../listing/item.ts';
import { showToast } from '../messages.ts';
import { splitUrl } from '../paths.ts';
import { confirmLoss } from '../questions.ts';
import type { FailedRequest } from '../requests.ts';
import { readTextFile } from './text.ts';
import { decodeForEditing, encodeText, type TextFormat } from './text-format.ts';
import { stepToSave } from './text-saving.ts';

/** `name` and `url` are those of the listing's item, and `version` is the one that was edited. */
type Draft = { name: string; url: string; version: string; format: TextFormat; text: string };
/** `original` is unknown for a draft from before a reload. */
type Edit = Omit<Draft, 'text'> & { original?: { text: string; content: Uint8Array } };

/** By the server's rule for replacing a file. */
export function offersEditing({ kind, may, version }: Item): boolean {
  if (sizeOfVersion(version) > MAX_EDIT_BYTES) return false;
  const mayReplace = may.includes('manage') || byId('viewer').dataset.uploadsReplace === 'true';
  return kind === 'text' && may.includes('upload') && mayReplace;
}

/** It ends only when its text is saved, unchanged, or given up in so many words. */
export class Editor {
  private readonly area = byId<HTMLTextAreaElement>('editor-text');
  private readonly onEnd: (savedName?: string) => void;
  private edit: Edit | undefined;
  private isAsking = false;
  /** There is one during a save. It ends the wait for a server that is out of reach. */
  private stopper: AbortController | undefined;

  /** `onEnd` gets the name that the text was saved under, as the listing has it. */
  constructor(onEnd: Editor['onEnd']) {
    this.onEnd = onEnd;
    byId('editor-save').onclick = () => this.save();
    byId('editor-cancel').onclick = () => this.cancel();
    byId('editor-stop').onclick = () => this.stopper?.abort();
    this.area.oninput = () => this.updateDraft();
    document.addEventListener('keydown', (event) => this.handleKey(event));
    warnBeforeUnload(() => this.hasChanges);
    visualViewport?.addEventListener('resize', keepAboveKeyboard);
  }

  get isOpen(): boolean {
    return this.edit !== undefined;
  }

  get hasChanges(): boolean {
    return this.isOpen && this.area.value !== this.edit?.original?.text;
  }

  /** Reads the whole file anew. `isStillWanted` is asked once that has come. */
  async open(item: Item, isStillWanted: () => boolean): Promise<void> {
    const { name, url } = item;
    try {
      const { content, size, encoding, version } = await readTextFile(url, MAX_EDIT_BYTES);
      if (this.isOpen || !isStillWanted()) return;
      if (size > MAX_EDIT_BYTES) throw new Error(`It is larger than ${formatSize(MAX_EDIT_BYTES)}`);
      const { text, format } = decodeForEditing(content, encoding);
      this.begin({ name, url, version, format, original: { text, content } }, text);
    } catch (error) {
      showToast(`“${name}” cannot be edited here. ${(error as Error).message}.`);
    }
  }

  resume({ text, ...edit }: Draft): void {
    this.begin(edit, text);
    byId('editor-status').textContent = 'Here is the text that you had not saved yet.';
  }

  /** Asks first, if that would lose anything. A save that is on its way cannot be called back. */
  async cancel(): Promise<void> {
    if (this.isAsking || this.stopper) return;
    this.isAsking = true;
    const mayEnd = !this.hasChanges || (await confirmLoss('Discard your changes?', 'Discard'));
    this.isAsking = false;
    if (mayEnd) this.end();
  }

  private begin(edit: Edit, text: string): void {
    this.edit = edit;
    byId('editor-name').textContent = edit.name;
    byId('editor-status').textContent = '';
    byId('editor').hidden = false;
    byId('viewer').classList.add('editing');
    this.area.value = text;
    this.area.setSelectionRange(0, 0);
    this.area.focus();
    this.area.scrollTop = 0;
  }

  private end(savedName?: string): void {
    if (!this.isOpen) return;
    this.edit = undefined;
    this.area.value = '';
    forgetDraft();
    byId('editor').hidden = true;
    byId('viewer').classList.remove('editing');
    byId('viewer-edit').focus();
    this.onEnd(savedName);
  }

  private updateDraft(): void {
    if (!this.edit) return;
    const { name, url, version, format } = this.edit;
    if (this.hasChanges) keepDraft({ name, url, version, format, text: this.area.value });
    else forgetDraft();
  }

  private async save(): Promise<void> {
    const { edit } = this;
    if (!edit || this.stopper) return;
    if (!this.hasChanges) return this.end();

    const { signal } = this.beginSaving();
    const show = (text: string) => {
      byId('editor-status').textContent = text;
      byId('editor-stop').hidden = false;
    };
    try {
      const bytes = encodeText(this.area.value, edit.format);
      const step = stepToSave(edit.url, bytes, { version: edit.version, ...edit.original });
      const { name, report } = await takeStep(step, { signal, show });
      // Among search results, a name starts with its folders.
      const folders = edit.name.slice(0, -splitUrl(edit.url).name.length);
      this.end(folders + name);
      showToast(report);
    } catch (error) {
      const { code, message } = error as FailedRequest;
      const verdict = code === 'unknown' ? 'Perhaps not saved' : 'Not saved';
      byId('editor-status').textContent = `${verdict}. ${message}. Your text is still here.`;
    } finally {
      this.stopper = undefined;
      this.drawSaving(false);
    }
  }

  private beginSaving(): AbortController {
    byId('editor-status').textContent = '';
    this.drawSaving(true);
    this.stopper = new AbortController();
    return this.stopper;
  }

  /** What was typed during a save would be neither saved nor kept. */
  private drawSaving(isSaving: boolean): void {
    this.area.readOnly = isSaving;
    byId('editor-cancel').hidden = isSaving;
    byId('editor-stop').hidden = true;
    byId('editor-save').textContent = isSaving ? 'Saving…' : 'Save';
  }

  private handleKey(event: KeyboardEvent): void {
    if (!this.isOpen || event.isComposing || all('dialog[open]').length > 1) return;
    const isSave = event.key === 's' && (event.ctrlKey || event.metaKey);
    if (!isSave && event.key !== 'Escape') return;
    event.preventDefault();
    void (isSave ? this.save() : this.cancel());
  }
}

/** A phone's keyboard covers the window's foot, and does not make the window smaller. */
function keepAboveKeyboard(this: VisualViewport): void {
  byId('editor').style.setProperty('--above-keyboard', `${this.height * this.scale}px`);
}

/** Unsaved text outlasts a reload and a new sign-in. There is one for each user and listing. */
function storageName(): string {
  return `draft ${document.body.dataset.user} ${location.pathname}`;
}

export function findDraft(): Draft | undefined {
  return attempt(() => JSON.parse(sessionStorage.getItem(storageName()) ?? ''));
}

/** Storage may be full or switched off. Then only the warning before a reload is left. */
function keepDraft(draft: Draft): void {
  attempt(() => sessionStorage.setItem(storageName(), JSON.stringify(draft)));
}

function forgetDraft(): void {
  attempt(() => sessionStorage.removeItem(storageName()));
}
