// How a call can fail. Each class says whether it ran.

/** Why a call gave no result. */
export class CallError extends Error {
  name = "CallError";
  reference = "";
  /** The HTTP status of a request that was refused, or 0. */
  status = 0;
  /** Whether the client gave up on reaching the server. */
  unreachable = false;
}

/** The method ran, and failed. A worker's method throws this to answer with a fault. */
export class Fault extends CallError {
  name = "Fault";

  /**
   * @param {number} code
   * @param {string} text
   */
  constructor(code, text) {
    super(text);
    this.code = code;
  }
}

/** The call has not run, and will not. */
export class NotRun extends CallError {
  name = "NotRun";
}

/** This try was refused, or never arrived. You chose the Reference, so an earlier try may have run. */
export class NotSent extends CallError {
  name = "NotSent";
}

/**
 * The call may have run. Do not make it again under another Reference without finding out.
 *
 * A worker's method throws this when it cannot tell whether its work was done, as after a timeout of its own.
 * The call then ends unknown, where a fault might be run again. The message is for the caller, and is not logged.
 */
export class Unknown extends CallError {
  name = "Unknown";
}

/** The call may be under way, and the client stopped waiting. Its Reference can still fetch the answer. */
export class StoppedWaiting extends Unknown {
  name = "StoppedWaiting";
}

/** The call ran, and its result has expired or cannot be read. */
export class NoResult extends CallError {
  name = "NoResult";
}
