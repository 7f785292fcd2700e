// The worker that gives the SHA-256 of each file that it is sent.
//
// Plain HTTP has no `crypto.subtle`, and that could not take a file piece by piece anyway.

declare function importScripts(url: string): void;
declare const hashwasm: typeof import('hash-wasm');

const PIECE_BYTES = 4 * 1024 * 1024;

async function hashFile(file: File): Promise<string> {
  const hash = await hashwasm.createSHA256();
  for (let start = 0; start < file.size; start += PIECE_BYTES) {
    hash.update(new Uint8Array(await file.slice(start, start + PIECE_BYTES).arrayBuffer()));
  }
  return hash.digest();
}

importScripts('sha256.js');
addEventListener('message', ({ data: file }: MessageEvent<File>) => {
  hashFile(file).then(postMessage, () => postMessage(undefined));
});
