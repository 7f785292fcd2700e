// The checksums of picked files. A worker computes them, so that the page stays free.

let worker: Worker | undefined;
/** The worker answers in the order that it was asked. */
const waiting: ((sha256?: string) => void)[] = [];

/** Nothing if the file cannot be read, or the browser cannot run the worker. */
export function checksumOfFile(file: File): Promise<string | undefined> {
  worker ??= startWorker();
  worker.postMessage(file);
  return new Promise((done) => waiting.push(done));
}

function startWorker(): Worker {
  const url = new URL(`${document.body.dataset.base}/assets/checksums.js`, location.origin);
  const started = new Worker(url);
  started.onmessage = ({ data }) => waiting.shift()?.(data);
  started.onerror = () => {
    started.terminate();
    worker = undefined;
    for (const done of waiting.splice(0)) done();
  };
  return started;
}
