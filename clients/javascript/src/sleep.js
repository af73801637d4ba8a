/**
 * Resolves after some milliseconds, or sooner if the signal aborts or wake is called.
 * @param {number} pause
 * @param {AbortSignal} signal
 * @param {Set<() => void>} [sleepers] Holds wake for as long as the sleep lasts.
 * @returns {Promise<void>}
 */
export function sleep(pause, signal, sleepers) {
  return new Promise((resolve) => {
    const timer = setTimeout(wake, pause);
    function wake() {
      clearTimeout(timer);
      signal.removeEventListener("abort", wake);
      sleepers?.delete(wake);
      resolve();
    }
    sleepers?.add(wake);
    signal.addEventListener("abort", wake);
    if (signal.aborted) wake();
  });
}
