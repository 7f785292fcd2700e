// Calling libheif, which is C compiled to WebAssembly.
//
// The package's JavaScript classes decode only whole pictures, so this uses the C interface. Every
// pointer in it is an offset into the library's own memory.

import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { MainModule } from 'libheif-js/libheif-wasm/libheif.js';
import { LIMITS } from '../../base/limits.ts';

/** The part of WebAssembly that is used here. Node's types have none of it. */
declare const WebAssembly: {
  Module: new (bytes: Buffer) => object;
  Instance: new (module: object, imports: object) => { exports: object };
  Memory: new () => WasmMemory;
};
type WasmMemory = { buffer: ArrayBuffer; grow(pages: number): number };

const WASM_PAGE_BYTES = 65_536;
/** Space for the largest structure that the library is asked to fill in. */
const HEIF_RESULT_BYTES = 256;

export class Libheif {
  readonly c: MainModule;
  /** Whether it has been refused memory since this was last cleared. */
  hasRunOutOfMemory = false;
  private readonly error: number;
  private readonly result: number;

  /** Throws where the package is missing, or does not load. */
  constructor() {
    const load = createRequire(import.meta.url);
    const wasm = readFileSync(load.resolve('libheif-js/libheif-wasm/libheif.wasm'));
    let failure: unknown;
    this.c = load('libheif-js/libheif-wasm/libheif.js')({
      // What is thrown in here would reject a promise that nobody can catch.
      instantiateWasm: (imports: object, receive: (instance: object) => void) => {
        try {
          const instance = this.instantiate(wasm, imports);
          receive(instance);
          return instance.exports;
        } catch (error) {
          failure = error;
          return {};
        }
      },
    });
    if (failure) throw failure;
    this.error = this.allocate(HEIF_RESULT_BYTES);
    this.result = this.allocate(HEIF_RESULT_BYTES);
  }

  /** The caller must `_free` it. */
  allocate(bytes: number): number {
    const pointer = this.c._malloc(bytes);
    if (!pointer) throw new Error('libheif has no memory left');
    return pointer;
  }

  /** A view, which is good until the library next allocates. */
  bytesAt(pointer: number, length: number): Buffer {
    return Buffer.from(this.c.HEAPU8.buffer, pointer, length);
  }

  /**
   * `call` gets a place for a `heif_error` and one for a result. This throws the first, or returns
   * the second as 32-bit words.
   */
  ask(call: (error: number, result: number) => unknown): [number, ...number[]] {
    this.bytesAt(this.error, HEIF_RESULT_BYTES).fill(0);
    this.bytesAt(this.result, HEIF_RESULT_BYTES).fill(0);
    call(this.error, this.result);
    const code = this.bytesAt(this.error, 4).readUInt32LE();
    if (code !== 0) throw new Error(`libheif reports error ${code}`);
    const [first = 0, ...others] = new Int32Array(
      this.c.HEAPU8.buffer,
      this.result,
      HEIF_RESULT_BYTES / 4,
    );
    return [first, ...others];
  }

  /** `call` gets a place for up to 64 numbers, and returns how many it has put there. */
  list(call: (result: number) => number): number[] {
    const count = call(this.result);
    return [...new Int32Array(this.c.HEAPU8.buffer, this.result, count)];
  }

  private instantiate(wasm: Buffer, imports: object) {
    const instance = new WebAssembly.Instance(new WebAssembly.Module(wasm), imports);
    for (const part of Object.values(instance.exports)) {
      if (part instanceof WebAssembly.Memory) this.limitGrowth(part);
    }
    return instance;
  }

  /** The decoder's watch on its own size is a timer, which cannot run during a call into C. */
  private limitGrowth(memory: WasmMemory): void {
    const grow = memory.grow.bind(memory);
    memory.grow = (pages) => {
      const wanted = memory.buffer.byteLength + pages * WASM_PAGE_BYTES;
      if (wanted <= LIMITS.pictureMemoryBytes) return grow(pages);
      this.hasRunOutOfMemory = true;
      throw new RangeError('libheif may not grow further');
    };
  }
}
