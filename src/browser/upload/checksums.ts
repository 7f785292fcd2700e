// The checksums of picked files. A worker computes them, so that the page stays free.

import type { Job } from './job.ts';

let worker: Worker | undefined;
let lastAsked: Promise<unknown> = Promise.resolve();

/** It gives none to a job that is cancelled or unreadable, or if the worker does not run. */
export async function addChecksum(job: Job): Promise<void> {
  const asking = lastAsked.then(() => askWorker(job));
  lastAsked = asking;
  job.sha256 = await asking;
}

function askWorker(job: Job): Promise<string | undefined> {
  return new Promise((done) => {
    if (job.state === 'cancelled') return done(undefined);
    const url = new URL(`${document.body.dataset.base}/assets/checksums.js`, location.origin);
    worker ??= new Worker(url);
    const finish = (sha256?: string) => {
      job.request = undefined;
      done(sha256);
    };
    const abort = () => {
      worker?.terminate();
      worker = undefined;
      finish();
    };
    job.request = { abort };
    worker.onerror = abort;
    worker.onmessage = ({ data }) => finish(data);
    worker.postMessage(job.file);
  });
}
