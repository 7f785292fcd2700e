// The dialog for sharing.

import { ignore } from '../../common/attempt.ts';
import { makeLink, withdrawLinks } from '../changes/links.ts';
import type { ChangeRunner } from '../changes/runner.ts';
import { all, byId, copyText, onClick } from '../dom.ts';
import { pathOfUrl, toReachable } from '../paths.ts';
import { fetchFresh } from '../requests.ts';
import { findSubtitles } from '../viewer/companions.ts';
import { type Item, linkOf } from './item.ts';
import { readLinkHours, readLinkOptions, resetLinkForm, startLinkForm } from './link-form.ts';

/** Makes and shows share links. It also serves the buttons of the links page. */
export class ShareDialog {
  private readonly element = byId<HTMLDialogElement>('share');
  private readonly field = byId<HTMLInputElement>('share-address');
  private readonly runner: ChangeRunner;
  /** The entry that it is open for, and the subtitles that it names. */
  private offer: { item: Item; subtitles: string[] } | undefined;

  constructor(runner: ChangeRunner) {
    this.runner = runner;
    startLinkForm();
    byId('share-copy').onclick = () => copyText(this.field.value, byId('share-copy'));
    onClick('[data-show-link]', (button) => {
      this.show(nameOfLink(button));
      void this.showAddress(button.dataset.showLink ?? '', '');
    });
    onClick('[data-withdraw]', (button) => {
      const link = { name: nameOfLink(button), url: button.dataset.withdraw ?? '' };
      void runner.runOn([link], withdrawLinks);
    });
    byId('share-form').onsubmit = (event) => {
      event.preventDefault();
      void this.makeShareLink();
    };
  }

  /** With `manage` it offers a share link. Without, it shows the entry's own address. */
  open(item: Item): void {
    const options = all<HTMLOptionElement>('#share-right option');
    for (const option of options) {
      const fits = option.value === 'read' || item.kind === 'folder';
      option.disabled = !fits || !item.may.includes(option.value) || !item.may.includes('manage');
    }
    const first = options.find((option) => !option.disabled);
    if (first) first.selected = true;
    resetLinkForm();

    this.show(item.name);
    void this.offerLink(item);
    const ownAddress = linkOf(item)?.href ?? item.url;
    if (!first) void this.showAddress(ownAddress, 'It works for whoever may open this already.');
  }

  private show(name: string): void {
    byId('share-title').textContent = `Share ${name}`;
    byId('share-error').textContent = '';
    byId('share-form').hidden = false;
    byId('share-result').hidden = true;
    this.element.showModal();
  }

  /** A film's link brings only the subtitles that the user has seen named here. */
  private async offerLink(item: Item): Promise<void> {
    const offer = { item, subtitles: [] as string[] };
    this.offer = offer;
    byId('share-subtitles').hidden = true;
    const found = item.kind === 'video' ? await findSubtitles(item.url) : [];
    if (this.offer !== offer || !found.length) return;

    offer.subtitles = found.map(({ name }) => name);
    byId('share-subtitle-names').textContent = offer.subtitles.join(', ');
    byId<HTMLInputElement>('share-with-subtitles').checked = true;
    byId('share-subtitles').hidden = false;
  }

  private async makeShareLink(): Promise<void> {
    const { offer } = this;
    if (!offer) return;
    const request = {
      path: pathOfUrl(offer.item.url),
      right: byId<HTMLSelectElement>('share-right').value,
      hours: readLinkHours(),
      ...readLinkOptions(),
      subtitles: byId<HTMLInputElement>('share-with-subtitles').checked ? offer.subtitles : [],
    };
    let made = { url: '', expires: '' };
    const report = await this.runner.runInDialog(this.element, async (progress) => {
      made = await makeLink(request, progress);
      return { done: 'The link is made. You find it under Links.', problems: [] };
    });
    if (!report) return;

    const style = { dateStyle: 'medium', timeStyle: 'short' } as const;
    const end = new Date(made.expires).toLocaleString([], style);
    const advice = request.password ? ' Tell its password separately.' : '';
    await this.showAddress(made.url, `It works until ${end}.${advice}`);
  }

  private async showAddress(url: string, note: string): Promise<void> {
    const { pathname, search } = new URL(url, location.href);
    const address = toReachable(pathname + search);
    const standIn = location.origin.replace(location.hostname, 'THIS-COMPUTER') + pathname + search;
    const advice = "Put in this computer's address on the network, which the server does not know.";
    this.field.value = address ?? standIn;
    byId('share-note').textContent = address ? note : `${advice} ${note}`;
    byId('share-copy').textContent = 'Copy';
    byId('share-qr').replaceChildren();
    byId('share-qr').hidden = !address;
    byId('share-form').hidden = true;
    byId('share-result').hidden = false;
    byId('share-copy').focus();
    if (!address) return;

    const qrUrl = `${document.body.dataset.base}/qr`;
    const answer = await fetchFresh('POST', qrUrl, {}, address).catch(ignore);
    if (answer && this.field.value === address) byId('share-qr').innerHTML = answer.text();
  }
}

/** For a button in a row of the links page. */
function nameOfLink(button: HTMLElement): string {
  return button.closest('li')?.querySelector('b')?.textContent ?? '';
}
