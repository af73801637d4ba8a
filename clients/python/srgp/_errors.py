"""How a call can fail. Each class says whether it ran."""


class CallError(Exception):
    """Why a call gave no result."""

    reference: str = ""
    # The HTTP status of a request that was refused, or 0.
    status: int = 0
    # Whether the client gave up on reaching the server.
    unreachable: bool = False


class Fault(CallError):
    """The method ran, and failed. A worker's method raises this to answer with a fault."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(code, text)
        self.code = code
        self.text = text

    def __str__(self) -> str:
        return str(self.text)


class NotRun(CallError):
    """The call has not run, and will not."""


class NotSent(CallError):
    """This try was refused, or never arrived. You chose the Reference, so an earlier try may have run."""


class Unknown(CallError):
    """The call may have run. Do not make it again under another Reference without finding out.

    A worker's method raises this when it cannot tell whether its work was done, as after a timeout of its own.
    The call then ends unknown, where a fault might be run again. The message is for the caller, and is not logged.
    """


class StoppedWaiting(Unknown):
    """The call may be under way, and the client stopped waiting. Its Reference can still fetch the answer."""


class NoResult(CallError):
    """The call ran, and its result has expired or cannot be read."""
