// The race tests again, with delays in the calls on the disk.
process.env.TEST_DISK_DELAYS = '1';

await import('../../store/races.test.js');
await import('../../process/store/races.test.js');
await import('./two-servers.test.js');
