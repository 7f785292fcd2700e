// Which entries of a list are selected. It serves the listing and the trash alike.

/** An entry has a `row`, with a checkbox in it, while its page is shown. */
type Selectable = { row?: HTMLElement };

/** It holds entries, and never means "whatever is there", so no later arrival joins it. */
export class Selection<Entry extends Selectable> {
  /** By key, and without their rows. */
  protected readonly selected = new Map<string, Entry>();
  /** The entries of the page that is shown, by key. */
  protected shown = new Map<string, Entry>();
  private readonly keyOf: (entry: Entry) => string;
  private readonly onChange: () => void;
  private lastClicked: Entry | undefined;

  constructor(keyOf: (entry: Entry) => string, onChange: () => void) {
    this.keyOf = keyOf;
    this.onChange = onChange;
  }

  get size(): number {
    return this.selected.size;
  }

  has(entry: Entry): boolean {
    return this.selected.has(this.keyOf(entry));
  }

  list(): Entry[] {
    return [...this.selected.values()];
  }

  set(entries: Entry[], isSelected: boolean): void {
    for (const entry of entries) {
      if (isSelected) this.selected.set(this.keyOf(entry), { ...entry, row: undefined });
      else this.selected.delete(this.keyOf(entry));
    }
    this.onChange();
  }

  clear(): void {
    this.set([...this.selected.values()], false);
  }

  /** Call it after each new page and each refresh. On a single page, what has no row is gone. */
  setShown(entries: Entry[], hasOtherPages: boolean): void {
    this.shown = new Map(entries.map((entry) => [this.keyOf(entry), entry]));
    if (hasOtherPages) return;
    for (const entry of this.listElsewhere()) this.selected.delete(this.keyOf(entry));
  }

  /** With Shift, all entries back to the one that was clicked before follow this one. */
  handleClick(box: HTMLInputElement, { shiftKey }: MouseEvent): void {
    const entry = [...this.shown.values()].find(({ row }) => row?.contains(box));
    if (!entry) return;
    this.set(this.listRange(shiftKey ? this.lastClicked : entry, entry), box.checked);
    this.lastClicked = entry;
  }

  /** The shown entries between two, and both of those. Only `end` if `start` is not shown. */
  listRange(start: Entry | undefined, end: Entry): Entry[] {
    const keys = [...this.shown.keys()];
    const ends = [start, end].map((entry) => (entry ? keys.indexOf(this.keyOf(entry)) : -1));
    if (ends.includes(-1)) return [end];
    return [...this.shown.values()].slice(Math.min(...ends), Math.max(...ends) + 1);
  }

  /** Marks the selected rows, and sets the "Select all" checkbox. */
  drawCheckboxes(master: HTMLInputElement, hasAll: boolean): void {
    for (const entry of this.shown.values()) {
      const box = entry.row?.querySelector('input');
      if (box) box.checked = this.has(entry);
      entry.row?.classList.toggle('selected', this.has(entry));
    }
    master.checked = hasAll;
    master.indeterminate = this.size > 0 && !hasAll;
  }

  /** The selected entries that have no row on this page. */
  protected listElsewhere(): Entry[] {
    return [...this.selected.values()].filter((entry) => !this.shown.has(this.keyOf(entry)));
  }
}
