export const EXIT = { done: 0, problem: 1, differences: 2, undecided: 3, bug: 70 } as const;

export type ExitCode = (typeof EXIT)[keyof typeof EXIT];
