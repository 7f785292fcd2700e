// The dialog for sharing.

import { isLoopback } from '../../common/urls.ts';
import { all, byId, copyText, onClick } from '../dom.ts';
import { showToast } from '../messages.ts';
import type { PageLoader } from '../navigation.ts';
import { errorMessageOf, sendRequest } from '../requests.ts';
import { type Item, linkOf } from './item.ts';

/** Makes and shows share links. It also serves the buttons of the links page. */
export class ShareDialog {
  private readonly element = byId<HTMLDialogElement>('share');
  private readonly field = byId<HTMLInputElement>('share-address');
  private readonly base = document.body.dataset.base;

  constructor(loader: PageLoader) {
    byId('share-copy').onclick = () => copyText(this.field.value, byId('share-copy'));
    onClick('[data-show-link]', (button) => {
      this.show(button.closest('li')?.querySelector('b')?.textContent ?? '');
      void this.showAddress(button.dataset.showLink ?? '', '');
    });
    onClick('[data-withdraw]', async ({ dataset }) => {
      const answer = await sendRequest('DELETE', dataset.withdraw ?? '');
      await loader.refresh();
      showToast(answer.status === 204 ? 'The link is withdrawn' : errorMessageOf(answer));
    });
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
    byId('share-form').onsubmit = (event) => {
      event.preventDefault();
      void this.makeShareLink(item);
    };

    this.show(item.name);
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

  private async makeShareLink({ url }: Item): Promise<void> {
    const body = JSON.stringify({
      path: decodeURIComponent(url.slice(`${this.base}/browse/`.length)),
      right: byId<HTMLSelectElement>('share-right').value,
      hours: Number(byId<HTMLSelectElement>('share-hours').value),
    });
    const headers = { 'content-type': 'application/json' };
    const answer = await sendRequest('POST', `${this.base}/links/`, headers, body);
    byId('share-error').textContent = answer.status === 201 ? '' : errorMessageOf(answer);
    if (answer.status !== 201) return;

    const shareLink = JSON.parse(answer.responseText);
    const end = new Date(shareLink.expires).toLocaleString([], {
      dateStyle: 'medium',
      timeStyle: 'short',
    });
    await this.showAddress(shareLink.url, `It works until ${end}.`);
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

    const answer = await sendRequest('POST', `${this.base}/qr`, {}, address);
    const isCurrent = this.field.value === address;
    if (answer.status === 200 && isCurrent) byId('share-qr').innerHTML = answer.responseText;
  }
}

/** The path at an address that another device can reach, if one is known. */
function toReachable(path: string): string | undefined {
  const isLocal = isLoopback(`${location.origin}/`);
  const origin = isLocal ? document.body.dataset.lanOrigin : location.origin;
  return origin ? origin + path : undefined;
}
