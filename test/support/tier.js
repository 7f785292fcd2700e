// `npm test` runs every test. `npm run test:quick` leaves out each one that `needs` more than the
// basic abilities: a browser, root, the registry, a system program, or time.
export const IS_QUICK = process.env.TEST_TIER === 'quick';
