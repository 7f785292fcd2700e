// The rights that a sender can have.

export const RIGHTS = ['read', 'upload', 'manage'] as const;
export type Right = (typeof RIGHTS)[number];
export const NO_RIGHTS: readonly Right[] = [];

export function unionOfRights(a: readonly Right[], b: readonly Right[]): readonly Right[] {
  return RIGHTS.filter((right) => a.includes(right) || b.includes(right));
}
