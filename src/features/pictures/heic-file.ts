// The pictures in a HEIC file, and their pixels.

import { LIMITS } from '../../base/limits.ts';
import { attempt } from '../../common/attempt.ts';
import type { Dimensions, HeicPicture, HeicTile } from './heic-layout.ts';
import type { Libheif } from './libheif.ts';

/** Rows of RGB or RGBA, with nothing between them. */
export type RawPixels = Dimensions & { channels: 3 | 4; bytes: Buffer };

/** Values of libheif's enumerations. */
const HEIF = { rgb: 1, interleavedRgb: 10, interleavedRgba: 11, interleavedPlane: 10 };
const DISPLAY_P3_PRIMARIES = 12;

/** Whoever makes one must `release` it, even if `open` throws. */
export class HeicFile {
  readonly library: Libheif;
  private readonly releases: (() => void)[] = [];

  constructor(library: Libheif) {
    this.library = library;
  }

  /** Returns the main picture. */
  open(bytes: Buffer): HeicPicture {
    const { library } = this;
    const { c } = library;
    const copy = this.keep(library.allocate(bytes.length), c._free);
    bytes.copy(library.bytesAt(copy, bytes.length));
    const context = this.keep(c._heif_context_alloc(), c._heif_context_free);
    library.ask((error) =>
      c._heif_context_read_from_memory_without_copy(error, context, copy, bytes.length, 0),
    );
    return this.takePicture(context, (error, result) =>
      c._heif_context_get_primary_image_handle(error, context, result),
    );
  }

  release(): void {
    for (const release of this.releases.splice(0).reverse()) release();
  }

  listThumbnails({ context, handle }: HeicPicture): HeicPicture[] {
    const { c } = this.library;
    const ids = this.library.list((result) =>
      c._heif_image_handle_get_list_of_thumbnail_IDs(handle, result, LIMITS.heicThumbnails),
    );
    return ids.map((id) =>
      this.takePicture(context, (error, result) =>
        c._heif_image_handle_get_thumbnail(error, handle, id, result),
      ),
    );
  }

  /** Its ICC profile, or `p3` if it only names Display P3. */
  findProfile({ handle }: HeicPicture): Buffer | 'p3' | undefined {
    const { library } = this;
    const { c } = library;
    const size = c._heif_image_handle_get_raw_color_profile_size(handle);
    if (size > 0) {
      const profile = this.keep(library.allocate(size), c._free);
      library.ask((error) => c._heif_image_handle_get_raw_color_profile(error, handle, profile));
      return Buffer.from(library.bytesAt(profile, size));
    }

    const named = attempt(() =>
      library.ask((error, result) =>
        c._heif_image_handle_get_nclx_color_profile(error, handle, result),
      ),
    );
    if (!named) return;
    const nclx = this.keep(named[0], c._heif_nclx_color_profile_free);
    const primaries = library.bytesAt(nclx, 8).readUInt32LE(4);
    return primaries === DISPLAY_P3_PRIMARIES ? 'p3' : undefined;
  }

  /** Lends `use` a tile's pixels, which stay in the library's memory. */
  async withPixels<T>(
    { handle, channels }: HeicPicture,
    { cell }: HeicTile,
    use: (pixels: RawPixels) => Promise<T>,
  ): Promise<T> {
    const { c } = this.library;
    const layout = channels === 4 ? HEIF.interleavedRgba : HEIF.interleavedRgb;
    const options = c._heif_decoding_options_alloc();
    this.keep(options, c._heif_decoding_options_free);
    this.library.bytesAt(options, 2).writeUInt8(cell ? 1 : 0, 1); // `ignore_transformations`
    const [image] = this.library.ask((error, result) => {
      const request = [error, handle, result, HEIF.rgb, layout, options] as const;
      if (cell) c._heif_image_handle_decode_image_tile(...request, cell.column, cell.row);
      else c._heif_decode_image(...request);
    });
    try {
      return await use(this.packRows(image, channels));
    } finally {
      c._heif_image_release(image);
    }
  }

  /** libheif pads each row, and sharp takes no padding. */
  private packRows(image: number, channels: 3 | 4): RawPixels {
    const { c } = this.library;
    const width = c._heif_image_get_width(image, HEIF.interleavedPlane);
    const height = c._heif_image_get_height(image, HEIF.interleavedPlane);
    let plane = 0;
    const [stride] = this.library.ask((_, result) => {
      plane = c._heif_image_get_plane2(image, HEIF.interleavedPlane, result);
    });

    const rowBytes = width * channels;
    const bytes = this.library.bytesAt(plane, stride * height);
    for (let row = 1; row < height; row++) {
      bytes.copyWithin(row * rowBytes, row * stride, row * stride + rowBytes);
    }
    return { width, height, channels, bytes: bytes.subarray(0, rowBytes * height) };
  }

  private takePicture(
    context: number,
    getHandle: (error: number, result: number) => void,
  ): HeicPicture {
    const { c } = this.library;
    const handle = this.keep(this.library.ask(getHandle)[0], c._heif_image_handle_release);
    return {
      context,
      handle,
      width: c._heif_image_handle_get_width(handle),
      height: c._heif_image_handle_get_height(handle),
      channels: c._heif_image_handle_has_alpha_channel(handle) ? 4 : 3,
    };
  }

  /** Returns the pointer, which is freed with the file. */
  private keep(pointer: number, free: (pointer: number) => void): number {
    this.releases.push(() => free(pointer));
    return pointer;
  }
}
