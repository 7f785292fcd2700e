// The race tests again, with delays in the calls on the disk.
process.env.TEST_DISK_DELAYS = '1';

await import('./races.test.js');
await import('./two-servers.test.js');
