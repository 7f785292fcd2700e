// The long run of the random requests against grants.
process.env.SEEDS ??= '1 2';
process.env.ROUNDS ??= '24';

await import('../../access/grants-property.test.js');
