// Lets the benchmark use the tests' helpers, which end what they start when their test ends.

/** Gives `work` a `t` like a test's, so that the servers and disks it starts end with it. */
export async function withCleanUp(work) {
  const cleanUps = [];
  try {
    return await work({ after: (action) => cleanUps.push(action) });
  } finally {
    for (const cleanUp of cleanUps) await cleanUp();
  }
}
