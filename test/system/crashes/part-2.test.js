// A quarter of the 1,000 crashes. The four parts run side by side.
process.env.CRASH_SEED ??= 'part 2';

await import('../../process/store/crash.test.js');
