"""Remote calls through srgpd, which are safe to retry.

    import srgp

    client = srgp.Client("http://127.0.0.1:8642/demo")
    print(client.call("demo.counter", reference="order-1"))

To serve methods instead, see srgp.worker.
"""

from ._client import Client, Pending
from ._errors import CallError, Fault, NoResult, NotRun, NotSent, StoppedWaiting, Unknown
from ._receiver import Notification, Receiver
from ._transport import Transport

__all__ = [
    "CallError",
    "Client",
    "Fault",
    "NoResult",
    "NotRun",
    "NotSent",
    "Notification",
    "Pending",
    "Receiver",
    "StoppedWaiting",
    "Transport",
    "Unknown",
]
