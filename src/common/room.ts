// The room in a folder, as `?format=room` gives it.

export type Room = {
  /** What an upload could still take. It is null if neither the disk nor a rule says. */
  free: number | null;
  /** The quota that has the least left, of those whose use the sender may know. */
  quota?: { path: string; used: number; size: number };
};
