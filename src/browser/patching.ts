// Bringing a listing up to date in place.
//
// What the server sends as before stays the same element, so it keeps its checkbox, its image and
// the focus. Scripts change elements, so each is compared by the markup that it came as.

/** These are kept, and their children are compared. So rows stay rows, and tiles stay tiles. */
const CONTAINERS = 'table, tbody, ul';
const servedMarkup = new WeakMap<Element, string>();

/** Call it on a new page's listing, before any script has changed that. */
export function noteServedMarkup(parent: Element): void {
  for (const child of parent.children) {
    if (child.matches(CONTAINERS)) noteServedMarkup(child);
    else servedMarkup.set(child, child.outerHTML);
  }
}

/** The total, the room, and the other view's button if the first entries will choose a view. */
export function patchTop(fresh: Document): void {
  const hasView = document.querySelector('#listing > table') !== null;
  for (const part of ['.top .count', '#room', ...(hasView ? [] : ['.top .view'])]) {
    const [shown, wanted] = [document.querySelector(part), fresh.querySelector(part)];
    if (wanted && !wanted.isEqualNode(shown)) shown?.replaceWith(wanted);
  }
}

/** Takes from `fresh` what `shown` lacks, and removes from `shown` what `fresh` lacks. */
export function patchListing(shown: Element, fresh: Element): void {
  noteServedMarkup(fresh);
  patchChildren(shown, fresh);
}

function patchChildren(shown: Element, fresh: Element): void {
  const unmatched = new Map([...shown.children].map((child) => [identify(child), child]));
  const wanted = new Set<Element>();
  for (const child of fresh.children) {
    const same = unmatched.get(identify(child));
    unmatched.delete(identify(child));
    if (same?.matches(CONTAINERS)) patchChildren(same, child);
    wanted.add(same ?? child);
  }

  for (const child of [...shown.children]) {
    if (!wanted.has(child)) child.remove();
  }
  let next = shown.firstElementChild;
  for (const child of wanted) {
    if (child === next) next = child.nextElementSibling;
    else shown.insertBefore(child, next);
  }
}

function identify(element: Element): string | undefined {
  return element.matches(CONTAINERS) ? element.tagName : servedMarkup.get(element);
}

/**
 * Call it before the change, and call what it returns afterwards. Most rows in view then stay
 * where they were. Safari does not see to that. Other browsers go by one row, which in a grid may
 * be the one tile that has wrapped to another line.
 */
export function noteScroll(listing: Element): () => void {
  const rows = scrollY > 0 ? [...listing.querySelectorAll('tbody > tr, li, article')] : [];
  const inView = rows
    .map((row) => ({ row, box: row.getBoundingClientRect() }))
    .filter(({ box }) => box.bottom > 0 && box.top < innerHeight);
  const scrollBefore = scrollY;

  return () => {
    const shifts = inView
      .filter(({ row }) => row.isConnected)
      .map(({ row, box }) => Math.round(row.getBoundingClientRect().top - box.top));
    const count = (shift: number) => shifts.filter((other) => other === shift).length;
    const distance = (shift: number) => Math.abs(scrollY + shift - scrollBefore);
    const [commonest] = [...shifts].sort(
      (a, b) => count(b) - count(a) || distance(a) - distance(b),
    );
    if (commonest) scrollBy(0, commonest);
  };
}
