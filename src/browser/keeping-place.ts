// Keeping the user's place while the listing changes.

/** Call it before the change, and call what it returns once the new rows have their buttons. */
export function notePlace(listing: Element): () => void {
  const restoreScroll = noteScroll(listing);
  const restoreFocus = noteFocus(listing);
  return () => {
    restoreScroll();
    restoreFocus();
  };
}

/** The first row in view that stays, stays where it is. Safari does not see to that by itself. */
function noteScroll(listing: Element): () => void {
  const rows = scrollY > 0 ? [...listing.querySelectorAll('tbody > tr, li, article')] : [];
  const inView = rows
    .map((row) => ({ row, box: row.getBoundingClientRect() }))
    .filter(({ box }) => box.bottom > 0 && box.top < innerHeight);

  return () => {
    const anchor = inView.find(({ row }) => row.isConnected);
    const shift = anchor ? anchor.row.getBoundingClientRect().top - anchor.box.top : 0;
    if (Math.abs(shift) >= 1) scrollBy(0, shift);
  };
}

/** A row whose size or place has changed is a new element, with controls of the same names. */
function noteFocus(listing: Element): () => void {
  const focused = document.activeElement;
  const nameOf = (control: Element) =>
    control.getAttribute('aria-label') ?? control.getAttribute('href');

  return () => {
    if (!focused || focused === document.body || document.activeElement !== document.body) return;
    const controls = [...listing.querySelectorAll<HTMLElement>(focused.tagName)];
    const twin = controls.find((control) => nameOf(control) === nameOf(focused));
    if (nameOf(focused)) twin?.focus({ preventScroll: true });
  };
}
