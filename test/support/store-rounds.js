// A round of the model test: a random folder, and two or three random changes that meet in it.
import fs from 'node:fs';
import { join } from 'node:path';
import { lockBody, setBody, transfer } from './dav.js';
import { fillFolder } from './folders.js';
import { receiptOf, takeBack } from './room.js';
import { isBelow, overlap } from './store-model.js';
import { idFrom, RECORD, restore, TRASH } from './trash.js';
import { create } from './tus.js';

const FILES = ['a', 'b', 'd/a', 'd/b', 'e/a'];
const FOLDERS = ['d', 'e'];
const JSON_ANSWER = { accept: 'application/json' };

/** Each sends a request, whose paths start at the shared folder by now. */
const SENDERS = {
  put: (server, { path, text, condition, etag }) => {
    const headers = { absent: { 'if-none-match': '*' }, unchanged: { 'if-match': etag } };
    return server.put(`/browse/${path}`, text, { ...JSON_ANSWER, ...headers[condition] });
  },
  form: (server, { folder, filename, text }) =>
    server.upload([[filename, text]], `/upload/${folder}/`, JSON_ANSWER),
  tus: (server, { folder, filename, text }) =>
    create(server, { folder, filename }, text.length, { body: text, headers: JSON_ANSWER }),
  mkcol: (server, { path }) => server.send('MKCOL', `/browse/${path}`),
  delete: (server, { path }) => server.send('DELETE', `/browse/${path}`),
  takeBack: (server, { receipt }) => takeBack(server, receipt),
  move: (server, { path, to, overwrite }) =>
    transfer(server, 'MOVE', path, to, { overwrite, ...JSON_ANSWER }),
  copy: (server, { path, to, overwrite }) =>
    transfer(server, 'COPY', path, to, { overwrite, ...JSON_ANSWER }),
  restore: (server, { id }) => restore(server, id),
  purge: (server, { id }) => server.send('DELETE', `/trash/${id}`),
  lock: (server, { path }) => server.send('LOCK', `/browse/${path}`, {}, lockBody()),
  proppatch: (server, { path, text }) =>
    server.send('PROPPATCH', `/browse/${path}`, {}, setBody(`<note>${text}</note>`)),
};
/** With the trash off there are no receipts. */
export const listKinds = ({ keepsTrash }) =>
  Object.keys(SENDERS).filter((kind) => keepsTrash || kind !== 'takeBack');

const BRINGING_BYTES = ['put', 'form', 'tus', 'move', 'copy', 'restore'];

export const nameRound = (number) => `round-${number}`;

export class Round {
  /** It plays in a subfolder of its own, so that the locks of earlier rounds do not count. */
  constructor(servers, number, random, kinds) {
    this.servers = servers;
    this.root = servers[0].root;
    this.folder = nameRound(number);
    this.random = random;
    this.kinds = kinds;
    this.texts = 0;
    this.start = { top: this.chooseTree(), trash: [this.chooseTrashEntry(number)] };
    do this.requests = Array.from({ length: 2 + random(2) }, () => this.chooseRequest());
    while (!this.requests.every((one) => this.meetsAnother(one) && !this.copiesBusyFolder(one)));
  }

  pick(choices) {
    return choices[this.random(choices.length)];
  }

  /** No text holds another, and no two have one length. */
  newText() {
    this.texts++;
    return `[${'x'.repeat(this.texts)}]`;
  }

  chooseTree() {
    const top = { children: {} };
    for (const name of FOLDERS) if (this.random(5)) top.children[name] = { children: {} };
    for (const path of FILES) {
      const [name, folder] = path.split('/').reverse();
      const parent = folder ? top.children[folder] : top;
      if (parent && this.random(3))
        parent.children[name] = { text: this.newText(), firstPath: path };
    }
    return top;
  }

  chooseTrashEntry(number) {
    const path = this.pick([...FILES, ...FOLDERS]);
    const file = { text: this.newText() };
    const node = FOLDERS.includes(path) ? { children: { b: file } } : file;
    return { id: idFrom(1, number), path, reason: 'deleted', node };
  }

  chooseRequest() {
    const kind = this.pick([...this.kinds, 'put', 'move', 'move', 'delete']);
    const request = { kind, server: this.random(this.servers.length), delayMs: this.random(12) };
    const pickPath = () => this.pick([...FILES, ...FOLDERS, ...FOLDERS]);
    const [{ id, path }] = this.start.trash;
    if (kind === 'restore' || kind === 'purge') return { ...request, id, path };
    if (kind === 'takeBack') {
      const sent = this.pick(FILES);
      const isThere = `/${sent}` in toFiles(this.start.top, '');
      return isThere ? { ...request, path: sent } : this.chooseRequest();
    }
    if (kind === 'move' || kind === 'copy') {
      return { ...request, path: pickPath(), to: pickPath(), mayReplace: this.random(4) > 0 };
    }
    const condition = this.pick(['none', 'none', 'absent', 'unchanged']);
    return { ...request, path: pickPath(), text: this.newText(), condition };
  }

  othersThan(request) {
    return this.requests.filter((other) => other !== request);
  }

  meetsAnother(request) {
    const otherPaths = this.othersThan(request).flatMap(pathsOf);
    return pathsOf(request).some((path) => otherPaths.some((other) => overlap(path, other)));
  }

  /** A folder is copied file by file, so the copy can fall between two steps inside it. */
  copiesBusyFolder(request) {
    const others = this.othersThan(request);
    const inside = others.flatMap(pathsOf).filter((path) => isBelow(path, request.path));
    return request.kind === 'copy' && inside.length > 0 && others.flatMap(pathsOf).length > 1;
  }

  /**
   * An upload or a copy is written before its commit. It may give up, and change nothing, if another
   * request takes away the folder that it writes in, or touches what it copies. Any request may
   * find a quota filled by another's bytes that are still on their way.
   */
  mayGiveUp(request, answer) {
    const { kind, path, to = path } = request;
    const isTransfer = (other) => ['delete', 'move', 'copy'].includes(other.kind);
    const others = this.othersThan(request);
    if (answer.code === 'over-quota')
      return others.some(({ kind }) => BRINGING_BYTES.includes(kind));
    const losesFolder = others
      .filter(isTransfer)
      .flatMap(pathsOf)
      .some((one) => isBelow(to, one));
    const losesSource = others.flatMap(pathsOf).some((one) => overlap(path, one));
    if (kind === 'copy') return answer.code === 'file-changed' && (losesFolder || losesSource);
    const codes = kind === 'tus' ? ['not-found', 'no-such-upload'] : ['missing-folder'];
    return losesFolder && codes.includes(answer.code);
  }

  async prepare() {
    const [{ id, path, reason, node }] = this.start.trash;
    const record = JSON.stringify({ version: 1, path: `${this.folder}/${path}`, reason });
    fillFolder(this.root, {
      ...toFiles(this.start.top, this.folder),
      ...toFiles(node, `${TRASH}/${id}/${path.split('/').at(-1)}`),
      [`${TRASH}/${id}/${RECORD}`]: record,
    });
    await this.fetchReceipts();
    for (const request of this.requests.filter(({ condition }) => condition === 'unchanged')) {
      const answer = await this.servers[0].send('HEAD', `/browse/${this.folder}/${request.path}`);
      request.etag = answer.headers.etag ?? '"none"';
    }
  }

  /** Each file that is to be taken back is sent to a free name, and so gets its receipt. */
  async fetchReceipts() {
    const receipts = {};
    for (const request of this.requests.filter(({ kind }) => kind === 'takeBack')) {
      const path = `${this.folder}/${request.path}`;
      if (!receipts[path]) {
        const text = fs.readFileSync(join(this.root, path));
        fs.rmSync(join(this.root, path));
        receipts[path] = receiptOf(await this.servers[0].put(`/browse/${path}`, text));
      }
      request.receipt = receipts[path];
    }
  }

  /** Gives the `outcome` as the model words it, and the `code` of an error that has one. */
  async send(request) {
    const [path, to] = [request.path, request.to].map((own) => `${this.folder}/${own}`);
    const [, folder, filename] = /(.*)\/(.*)/.exec(path);
    const overwrite = request.mayReplace ? 'T' : 'F';
    const placed = { ...request, path, to, folder, filename, overwrite };
    const answer = await SENDERS[request.kind](this.servers[request.server], placed);

    const json = answer.headers['content-type']?.includes('json') ? answer.json() : {};
    const saved = json.path ?? json.files?.[0].path ?? answer.headers['file-server-saved'] ?? '';
    const named = decodeURIComponent(saved).slice(this.folder.length + 1);
    return { outcome: `${answer.status} ${named}`.trim(), code: json.code };
  }

  /** What is on the disk, in the model's terms. */
  readState() {
    const trash = join(this.root, TRASH);
    const entries = fs.readdirSync(trash).map((id) => {
      const { path, reason } = JSON.parse(fs.readFileSync(join(trash, id, RECORD)));
      const node = readNode(join(trash, id), path.split('/').at(-1));
      return { path: path.slice(this.folder.length + 1), reason, node };
    });
    return { top: readNode(this.root, this.folder), trash: entries };
  }

  clear() {
    for (const name of [TRASH, this.folder]) fs.rmSync(join(this.root, name), { recursive: true });
  }
}

function pathsOf({ path, to }) {
  return to ? [path, to] : [path];
}

function toFiles({ text, children }, path) {
  if (!children) return { [path]: text };
  const inside = Object.entries(children).map(([name, child]) => toFiles(child, `${path}/${name}`));
  return Object.assign({ [`${path}/`]: '' }, ...inside);
}

function readNode(folder, name) {
  const [path, properties] = [join(folder, name), join(folder, '.file-server-props', name)];
  const note = fs.existsSync(properties) && /\[x+]/.exec(fs.readFileSync(properties))[0];
  if (!fs.statSync(path).isDirectory()) return { text: fs.readFileSync(path, 'utf8'), note };
  const names = fs.readdirSync(path).filter((child) => !child.startsWith('.file-server'));
  return {
    children: Object.fromEntries(names.map((child) => [child, readNode(path, child)])),
    note,
  };
}
