// The requests of an upload.

import { attempt } from '../../common/attempt.ts';
import { pause } from '../dom.ts';
import { MAX_PIECE_BYTES, UPLOAD_IDLE_TIMEOUT_MS } from '../limits.ts';
import { urlOfPath } from '../paths.ts';
import { ask } from '../questions.ts';
import { failureOf, makeRandomId, sendRequest, signInRenewal } from '../requests.ts';
import { addChecksum } from './checksums.ts';
import { findKnownFolder, type Job, type JobBoard, likenessOf, listFoldersOnWay } from './job.ts';
import { dropPartsOf } from './parts.ts';

/** What the server says of one file. `saved` is a percent-encoded path. */
type Result = { saved?: string; alreadyThere?: boolean; receipt?: string | null; code?: string };

const SLOW_DISK_BYTES_PER_MS = 10_000;

/** Sends files by tus, and goes on by itself after whatever can pass. */
export class UploadSender {
  /** All the bytes that this page has sent. */
  bytesMoved = 0;
  /** The most bytes in one request. A proxy's limit lowers it. */
  private pieceSize = MAX_PIECE_BYTES;
  private readonly board: JobBoard;
  private readonly url = `${document.body.dataset.base}/tus/`;

  constructor(board: JobBoard) {
    this.board = board;
  }

  /** Those of which the folder has one with the same size and time. A failure finds none. */
  async findCandidates(jobs: Job[]): Promise<Job[]> {
    const results = await this.sendList('offer', jobs, []);
    return jobs.filter((_, index) => results[index]?.saved);
  }

  /** Settles those that the folder has. If this fails, the server compares their bytes. */
  async confirmCandidates(candidates: Job[]): Promise<void> {
    await Promise.all(candidates.map(addChecksum));
    const jobs = candidates.filter(({ sha256 }) => sha256);
    const results = await this.sendList('offer', jobs, []);
    for (const [index, job] of jobs.entries()) {
      const { saved } = results[index] ?? {};
      job.sha256 = undefined;
      if (!saved || job.state !== 'waiting') continue;
      job.storageName = this.nameStorage(job); // An earlier page may have left a key.
      this.markSaved(job, { saved, alreadyThere: true });
    }
  }

  /** The small files at the head of the queue, if they are enough to be worth a batch. */
  takeBatch(waiting: Job[]): Job[] | undefined {
    const batch: Job[] = [];
    let bytesLeft = Math.min(this.pieceSize, 768 * 1024);
    for (const job of waiting.slice(0, 50)) {
      bytesLeft -= job.file.size + 1024;
      if (bytesLeft < 0 || job.batch === 'failed' || !this.isSmall(job)) break;
      batch.push(job);
    }
    return batch.length > 8 ? batch : undefined;
  }

  /** A file that this does not save goes again by itself, which also finds the reason. */
  async sendBatch(jobs: Job[]): Promise<void> {
    for (const job of jobs) {
      job.key ??= makeRandomId();
      Object.assign(job, { batch: 'running', sent: job.file.size });
    }
    const files = jobs.map((job) => job.file);
    const results = await this.sendList('batch', jobs, files);
    for (const [index, job] of jobs.entries()) {
      const result = results[index] ?? {};
      const { saved, code } = result;
      job.batch = saved ? undefined : 'failed';
      if (saved) this.markSaved(job, result);
      else if (code === 'hidden-name') this.skipHidden(job);
      else this.board.retry(job);
    }
  }

  async sendAlone(job: Job): Promise<void> {
    job.key ??= this.isSmall(job) ? makeRandomId() : await this.takeKey(job);
    if (!this.isSmall(job) && !job.destination.isSendersOwn) await this.makeFolders(job);
    let failures = 0;
    while (job.state === 'running') {
      const knownFolder = findKnownFolder(job);
      const { answer, size } = await this.sendPiece(job);
      if (job.state !== 'running') return;
      if (knownFolder && failureOf(answer).code === 'missing-folder') {
        await this.handleLostFolder(job, knownFolder, failureOf(answer).message);
        continue;
      }

      // A proxy refuses a body that is too large for it, or just hangs up on that.
      const isOverLimit = answer.status === 413 && !answer.getResponseHeader('tus-resumable');
      const isCutOff = answer.status === 0 && size > 1024 ** 2;
      if (isCutOff || (isOverLimit && size > 1024)) {
        this.pieceSize = Math.min(this.pieceSize, Math.ceil(size / 2));
        if (isOverLimit) continue;
      }

      const isSettled = await this.readAnswer(job, answer);
      failures = isSettled ? 0 : failures + 1;
      if (!isSettled) await this.waitToRetry(job, answer, failures);
    }
  }

  forgetKey(job: Job): void {
    const { storageName } = job;
    if (storageName) attempt(() => localStorage.removeItem(storageName));
    job.storageName = undefined;
  }

  /** A picked folder is made before a long upload, so that the server notices if it then goes. */
  private async makeFolders({ folder, destination }: Job): Promise<void> {
    for (const above of listFoldersOnWay(folder)) {
      if (above.length <= destination.folder.length || destination.known.has(above)) continue;
      const answer = await this.send('MKCOL', urlOfPath(above.split('/')), {}, null);
      if (answer.status !== 201 && failureOf(answer).code !== 'name-taken') return;
      destination.known.add(above);
    }
  }

  /** A small file goes with its creation. For a larger one, the server is asked first. */
  private isSmall({ file }: Job): boolean {
    const maxSize = Number(document.body.dataset.maxSize);
    return file.size <= Math.min(256 * 1024, this.pieceSize, maxSize);
  }

  /** Sends a line that lists the jobs, and then `files`. A failure gives no results. */
  private async sendList(type: 'offer' | 'batch', jobs: Job[], files: File[]): Promise<Result[]> {
    const list = JSON.stringify(jobs.map((job) => [tusMetadata(job), job.file.size]));
    const body = new Blob([`${list}\n`, ...files]);
    const headers = { 'content-type': `application/vnd.file-server.${type}` };
    // The server reads each file whose checksum it is given, and its disk may be slow.
    const bytesToRead = jobs.reduce((sum, { file, sha256 }) => sum + (sha256 ? file.size : 0), 0);
    const extraMs = bytesToRead / SLOW_DISK_BYTES_PER_MS;
    const answer = await this.send('POST', this.url, headers, body, new XMLHttpRequest(), extraMs);
    return attempt(() => JSON.parse(answer.responseText).files) ?? [];
  }

  /** With no known offset it creates the upload, which also finds one that was begun before. */
  private async sendPiece(job: Job) {
    const { file, offset } = job;
    const request = new XMLHttpRequest();
    job.request = request;
    request.upload.addEventListener('progress', ({ loaded }) => {
      job.sent = (offset ?? 0) + loaded;
    });

    const type = { 'content-type': 'application/offset+octet-stream' };
    if (offset === undefined) {
      const body = this.isSmall(job) ? file : null;
      const headers = { ...type, 'upload-length': file.size, 'upload-metadata': tusMetadata(job) };
      const answer = await this.send('POST', this.url, headers, body, request);
      return { answer, size: body?.size ?? 0 };
    }
    const body = file.slice(offset, offset + this.pieceSize);
    const headers = { ...type, 'upload-offset': offset };
    const answer = await this.send('PATCH', job.url ?? '', headers, body, request);
    return { answer, size: body.size };
  }

  /** Gives up on a request that stays silent: poor Wi-Fi can stall one without failing it. */
  private async send(
    method: string,
    url: string,
    headers: Record<string, string | number>,
    body: Blob | null,
    request = new XMLHttpRequest(),
    extraMs = 0,
  ): Promise<XMLHttpRequest> {
    let counted = 0;
    let lastHeard = Date.now();
    request.upload.addEventListener('progress', ({ loaded }) => {
      this.bytesMoved += loaded - counted;
      counted = loaded;
      lastHeard = Date.now();
    });
    const watch = setInterval(() => {
      if (Date.now() - lastHeard > UPLOAD_IDLE_TIMEOUT_MS + extraMs) request.abort();
    }, 1000);

    await sendRequest(method, url, { ...headers, 'tus-resumable': '1.0.0' }, body, request);
    clearInterval(watch);
    return request;
  }

  /** Updates the job. Returns false if the request is worth another try. */
  private async readAnswer(job: Job, answer: XMLHttpRequest): Promise<boolean> {
    const saved = answer.getResponseHeader('file-server-saved');
    const offset = answer.getResponseHeader('upload-offset');
    if (saved) {
      const alreadyThere = answer.getResponseHeader('file-server-already-there') !== null;
      const receipt = answer.getResponseHeader('file-server-receipt');
      this.markSaved(job, { saved, alreadyThere, receipt });
      return true;
    }
    if (offset) {
      job.url = answer.getResponseHeader('location') ?? job.url;
      Object.assign(job, { offset: Number(offset), sent: Number(offset), note: '' });
      if (offset === '0' && job.sha256) this.leaveEarlierKey(job);
      return true;
    }

    const { code, message } = failureOf(answer);
    if (code === 'hidden-name') {
      this.skipHidden(job);
      return true;
    }

    // After a refused PATCH, asking anew finds the offset, starts over, or gets the real reason.
    const mayPass = [0, 408, 502, 503, 504];
    if (job.offset !== undefined) mayPass.push(404, 409, 423);
    if (document.body.dataset.user) mayPass.push(401);
    if (!mayPass.includes(answer.status)) {
      this.board.update(job, 'failed', message);
      return true;
    }

    const firstByte = job.file.slice(0, 1).arrayBuffer();
    if (await firstByte.catch(() => false)) return job.state !== 'running';
    this.board.update(job, 'failed', 'It was changed or removed on this device; pick it again');
    return true;
  }

  private markSaved(job: Job, { saved = '', alreadyThere = false, receipt }: Result): void {
    const name = decodeURIComponent(saved.replace(/.*\//, ''));
    job.wasThere = alreadyThere;
    job.saved = { path: decodeURIComponent(saved), receipt: receipt ?? '' };
    this.board.update(job, 'saved', `${alreadyThere ? 'Already there' : 'Saved'} as ${name}`);
  }

  private skipHidden(job: Job): void {
    job.isHidden = true;
    this.board.update(job, 'skipped', 'Skipped, as its name is hidden');
  }

  /** One question is asked for all files of the pick. After a no, each of them fails. */
  private async handleLostFolder(job: Job, folder: string, reason: string): Promise<void> {
    const { destination } = job;
    job.offset = undefined;
    if (!destination.known.has(folder)) return; // It was agreed to while this request was out.

    this.board.update(job, 'running', reason);
    destination.remaking ??= ask({
      title: 'The folder was moved or deleted during the upload',
      names: [`/${folder.slice(0, -1)}`],
      text: 'Some files have yet to go into it.',
      yes: 'Make it again',
    }).then((answer) => {
      if (answer !== 'yes') return false;
      destination.known.clear();
      destination.remaking = undefined;
      return true;
    });
    const isRemade = await destination.remaking;
    if (job.state !== 'running') return;
    this.board.update(job, isRemade ? 'running' : 'failed', isRemade ? '' : reason);
  }

  private waitToRetry(job: Job, answer: XMLHttpRequest, failures: number): Promise<void> {
    const { message } = failureOf(answer);
    job.offset = undefined;
    if (answer.status === 401) {
      this.board.update(job, 'running', message);
      return signInRenewal.ask();
    }
    const reason = answer.status === 503 ? message : 'Connection lost';
    this.board.update(job, 'running', `${reason}; trying again…`);
    return pause(Math.min(250 * 2 ** failures, 5000));
  }

  /**
   * The key that a file like this had before a reload, or a new one. Storage may be switched off.
   * It may have been another file's, so the server gets a checksum to hold the whole against.
   */
  private async takeKey(job: Job): Promise<string> {
    const storageName = this.nameStorage(job);
    const isRival = (other: Job) => other.storageName === storageName && other.state !== 'failed';
    if (this.board.jobs.some(isRival)) return makeRandomId();

    job.storageName = storageName;
    const earlier = attempt(() => localStorage.getItem(storageName));
    if (earlier) {
      this.board.update(job, 'running', 'Checking…');
      await addChecksum(job);
    }
    return earlier && job.sha256 ? earlier : this.storeNewKey(job);
  }

  /** For a job that has no bytes to gain from the key, which another file may be using still. */
  private leaveEarlierKey(job: Job): void {
    dropPartsOf(job);
    const key = this.storeNewKey(job);
    Object.assign(job, { key, url: undefined, sha256: undefined, offset: undefined });
  }

  private storeNewKey({ storageName }: Job): string {
    const key = makeRandomId();
    if (storageName) attempt(() => localStorage.setItem(storageName, key));
    return key;
  }

  private nameStorage(job: Job): string {
    return `upload ${this.url}${likenessOf(job)}`;
  }
}

function tusMetadata(job: Job): string {
  const { file, folder, key, sha256 } = job;
  const knownFolder = findKnownFolder(job);
  const values = {
    filename: file.name,
    folder,
    ...(knownFolder && { 'file-server-within': knownFolder }),
    ...(key && { key }),
    mtime: String(file.lastModified),
    'file-server-once': 'bytes',
    ...(sha256 && { 'file-server-sha256': sha256 }),
  };
  return Object.entries(values)
    .map(([name, text]) => `${name} ${toBase64(text)}`.trim())
    .join(',');
}

/** Most values are ASCII, and encoding thousands of those first would slow the page down. */
function toBase64(text: string): string {
  const isAscii = /^[ -~]*$/.test(text);
  return btoa(isAscii ? text : String.fromCharCode(...new TextEncoder().encode(text)));
}
