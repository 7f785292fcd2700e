// What each change does to a folder when it runs alone. It shares no code with the server.
//
// A node is `{ text }` for a file or `{ children }` for a folder, and may have a `note`, which is a
// WebDAV property. A request is `{ kind, server, path, to, ... }`.

const isAtOrBelow = (path, above) => `${path}/`.startsWith(`${above}/`);
const parentOf = (path) => path.split('/').slice(0, -1).join('/');
const nameOf = (path) => path.split('/').at(-1);

export const isBelow = (path, above) => path !== above && isAtOrBelow(path, above);
export const overlap = (a, b) => isAtOrBelow(a, b) || isAtOrBelow(b, a);

/** The bytes of all files in a node. */
export function sizeOfNode({ text = '', children = {} } = {}) {
  return Object.values(children).reduce((sum, child) => sum + sizeOfNode(child), text.length);
}

export class StoreModel {
  /**
   * `trash` lists `{ id, path, reason, node }`. An entry that a request adds has no id.
   * A `quota` is `{ path, bytes }`. What was taken back gives way to it, so it is not counted.
   */
  constructor({ top, trash }, { keepsTrash, quota }) {
    this.top = structuredClone(top);
    this.trash = structuredClone(trash);
    this.keepsTrash = keepsTrash;
    this.quota = quota;
    this.usedReceipts = [];
    /** Each server knows only the locks that it has granted. */
    this.locks = [];
  }

  /** Gives the status, and after a space the path if the answer names one. */
  apply(request) {
    const before = {
      used: this.used,
      state: structuredClone({ top: this.top, trash: this.trash }),
    };
    const outcome = `${this[request.kind](request)}`;
    if (this.used <= Math.max(before.used, this.quota?.bytes ?? Infinity)) return outcome;
    Object.assign(this, before.state);
    return '507';
  }

  get used() {
    return this.quota ? sizeOfNode(this.find(this.quota.path)) : 0;
  }

  put(request) {
    const { path, text, condition } = request;
    const old = this.find(path);
    if (!this.hasFolderFor(path)) return 409;
    if (condition === 'absent' && old) return 412;
    if (condition === 'unchanged' && old?.firstPath !== path) return 412;
    if (this.isLocked(request, path)) return 423;
    if (old?.children) return 409;
    this.place(path, { text, note: old?.note });
    return old ? 204 : 201;
  }

  form(request) {
    return this.add(request, request.path, { text: request.text }, 201);
  }

  tus(request) {
    return this.form(request);
  }

  mkcol(request) {
    const { path } = request;
    if (this.find(path)) return 405;
    if (!this.hasFolderFor(path)) return 409;
    if (this.isLocked(request, path)) return 423;
    this.place(path, { children: {} });
    return 201;
  }

  delete(request) {
    const { path } = request;
    if (!this.find(path)) return 404;
    if (this.isLocked(request, path, overlap)) return 423;
    this.keep(path, 'deleted');
    this.remove(path);
    return 204;
  }

  /** Its receipt is for the file that was at this path at the start. */
  takeBack(request) {
    const { path } = request;
    if (this.usedReceipts.includes(path)) return 404;
    if (this.find(path)?.firstPath !== path) return 409;
    if (this.isLocked(request, path)) return 423;
    this.usedReceipts.push(path);
    this.keep(path, 'taken-back');
    this.remove(path);
    return 204;
  }

  move(request) {
    const { path } = request;
    if (this.find(path) && this.isLocked(request, path, overlap)) return 423;
    const status = this.copy(request);
    if (status < 300) this.remove(path);
    return status;
  }

  copy(request) {
    const { path, to, mayReplace } = request;
    const [source, old] = [this.find(path), this.find(to)];
    if (!source) return 404;
    if (!this.hasFolderFor(to)) return 409;
    if (overlap(path, to)) return 403;
    if (old && !mayReplace) return 412;
    if (this.isLocked(request, to, old && overlap)) return 423;

    // A file keeps its ETag only while it is moved with its folder.
    const keepsEtags = request.kind === 'move' && source.children;
    const leaveOut = (key, value) => (key === 'firstPath' && !keepsEtags ? undefined : value);
    this.place(to, JSON.parse(JSON.stringify(source, leaveOut)));
    return old ? 204 : 201;
  }

  restore(request) {
    const entry = this.trash.find(({ id }) => id === request.id);
    if (!entry) return 404;
    const answer = this.add(request, entry.path, entry.node, 200);
    if (`${answer}`.startsWith('200')) this.purge(request);
    return answer;
  }

  purge({ id }) {
    const index = this.trash.findIndex((entry) => entry.id === id);
    if (index < 0) return 404;
    this.trash.splice(index, 1);
    return 204;
  }

  lock(request) {
    const { server, path } = request;
    const exists = this.find(path);
    if (!this.hasFolderFor(path)) return 409;
    if (this.isLocked(request, path, overlap)) return 423;
    this.locks.push({ server, path });
    if (!exists) this.place(path, { text: '' });
    return exists ? 200 : 201;
  }

  proppatch(request) {
    const node = this.find(request.path);
    if (!node) return 404;
    if (this.isLocked(request, request.path)) return 423;
    node.note = request.text;
    return 207;
  }

  find(path) {
    return path ? this.find(parentOf(path))?.children?.[nameOf(path)] : this.top;
  }

  hasFolderFor(path) {
    return this.find(parentOf(path))?.children !== undefined;
  }

  isLocked({ server }, path, covers = isAtOrBelow) {
    return this.locks.some((lock) => lock.server === server && covers(path, lock.path));
  }

  /** Adds a node under the first free number, and makes its folder. */
  add(request, wanted, node, status) {
    const folder = this.find(parentOf(wanted));
    if (folder && !folder.children) return 409;
    let path = wanted;
    for (let number = 1; this.find(path); number++) path = `${wanted} (${number})`;
    if (this.isLocked(request, path)) return 423;
    if (!folder) this.place(parentOf(path), { children: {} });
    this.place(path, node);
    return `${status} ${path}`;
  }

  place(path, node) {
    const old = this.find(path);
    if (old && old.text !== '') this.keep(path, 'replaced');
    this.find(parentOf(path)).children[nameOf(path)] = node;
  }

  keep(path, reason) {
    if (this.keepsTrash) this.trash.push({ path, reason, node: this.find(path) });
  }

  remove(path) {
    delete this.find(parentOf(path)).children[nameOf(path)];
  }
}

function describeNode({ text, children, note }, path) {
  const own = `${path}${children ? '/' : ` = ${text}`}${note ? `, noted ${note}` : ''}`;
  const inside = Object.entries(children ?? {});
  return [own, ...inside.flatMap(([name, child]) => describeNode(child, `${path}/${name}`))];
}

/**
 * Sorted lines that are the same for two states just if a user could not tell them apart.
 * The trash drops a replaced file whose successor has the same bytes, but only a moment later. So a
 * replaced file has a line only if nothing else holds its bytes, and then just one.
 */
export function describeState({ top, trash }) {
  const isVersion = ({ reason, node }) => reason === 'replaced' && !node.children;
  const describeEntry = ({ path, reason, node }) =>
    describeNode({ ...node, note: undefined }, `${reason}: ${path}`);
  const lines = [
    ...describeNode(top, ''),
    ...trash.filter((entry) => !isVersion(entry)).flatMap(describeEntry),
  ];
  const texts = new Set(trash.filter(isVersion).map(({ node }) => node.text));
  const lone = [...texts].filter((text) => !lines.some((line) => line.includes(`= ${text}`)));
  return [...lines, ...lone.map((text) => `replaced: ${text}`)].sort();
}
