// How a HEIC picture is put together from its tiles.
//
// libheif can turn each tile itself, but then reports wrong places for them. So tiles are decoded
// as they are stored, and the joined picture is turned.
// EXIF orientation is ignored, since the format lets only its own transformations count.

import { LIMITS } from '../../base/limits.ts';
import type { Libheif } from './libheif.ts';

export type Dimensions = { width: number; height: number };
/** A picture in an open file. Its dimensions are those that it is shown with. */
export type HeicPicture = Dimensions & { context: number; handle: number; channels: 3 | 4 };
/** It may reach past any edge. Without a `cell` it is the whole picture, cropped and upright. */
export type HeicTile = { left: number; top: number; cell?: { column: number; row: number } };
/** Join the tiles in these dimensions, mirror left to right if need be, and then turn. */
type HeicLayout = Dimensions & { tiles: HeicTile[]; isMirrored: boolean; clockwise: number };

export function findHeicLayout(library: Libheif, picture: HeicPicture): HeicLayout {
  const { width, height, channels } = picture;
  // Transparency is a picture of its own, which need not be cut into the same tiles.
  const grid = channels === 3 ? findGridLayout(library, picture) : undefined;
  return grid ?? { width, height, tiles: [{ left: 0, top: 0 }], isMirrored: false, clockwise: 0 };
}

/** Nothing for a picture that is best decoded in one piece. */
function findGridLayout(
  library: Libheif,
  { handle, context }: HeicPicture,
): HeicLayout | undefined {
  const { c } = library;
  const [, columns = 0, rows = 0, tileWidth = 0, tileHeight = 0, width = 0, height = 0] =
    library.ask((error, result) => c._heif_image_handle_get_image_tiling(error, handle, 0, result));
  if (columns * rows <= 1 || columns * rows > LIMITS.heicTiles) return;

  const item = c._heif_image_handle_get_item_id(handle);
  const properties = library.list((ids) =>
    c._heif_item_get_transformation_properties(context, item, ids, LIMITS.heicTransformations),
  );
  let borders: number[] = [];
  let isMirrored = false;
  let clockwise = 0;
  for (const [index, id] of properties.entries()) {
    const type = Buffer.alloc(4);
    type.writeUInt32BE(c._heif_item_get_property_type(context, item, id));
    if (type.toString() === 'irot') {
      clockwise -= c._heif_item_get_property_transform_rotation_ccw(context, item, id);
    } else if (type.toString() === 'imir') {
      const isLeftToRight = c._heif_item_get_property_transform_mirror(context, item, id) === 1;
      clockwise = (isLeftToRight ? 0 : 180) - clockwise;
      isMirrored = !isMirrored;
    } else if (index > 0) {
      return; // A crop belongs before any turn.
    } else {
      borders = library.ask((_, result) => {
        const sides = [result, result + 4, result + 8, result + 12] as const;
        const request = [context, item, id, width, height] as const;
        c._heif_item_get_property_transform_crop_borders(...request, ...sides);
      });
    }
  }

  const [left = 0, top = 0, right = 0, bottom = 0] = borders;
  const tiles = Array.from({ length: columns * rows }, (_, index) => {
    const cell = { column: index % columns, row: Math.floor(index / columns) };
    return { left: cell.column * tileWidth - left, top: cell.row * tileHeight - top, cell };
  });
  const cropped = { width: width - left - right, height: height - top - bottom };
  return { ...cropped, tiles, isMirrored, clockwise };
}
