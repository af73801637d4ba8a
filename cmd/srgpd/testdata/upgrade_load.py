"""Calls through Python's stock client until its input ends, and prints what went wrong and the longest hold-up."""

import json
import sys
import threading
import time
import xmlrpc.client

url, long_ms, prefix = sys.argv[1], int(sys.argv[2]), sys.argv[3]
stop = threading.Event()
errors: list[str] = []
answers: dict[str, str] = {}
hold_ups = [0.0]


def keep_calling(caller: int, sleep_ms: int, keep_alive: bool) -> None:
    proxy = xmlrpc.client.ServerProxy(url)
    n = 0
    while not stop.is_set():
        n += 1
        name = f"{prefix}-{caller}-{n}"
        began = time.monotonic()
        try:
            answers[name] = str(proxy.sleep(name, sleep_ms))
        except Exception as error:
            errors.append(f"{name}: {error!r}")
        hold_ups.append(time.monotonic() - began - sleep_ms / 1000)
        if not keep_alive:
            proxy("close")()


sleeps = [1] * 6 + [long_ms // 4, long_ms // 2, long_ms, long_ms]
threads = [threading.Thread(target=keep_calling, args=(i, ms, i % 2 == 0)) for i, ms in enumerate(sleeps)]
for thread in threads:
    thread.start()
sys.stdin.read()
stop.set()
for thread in threads:
    thread.join()
print(json.dumps({"errors": errors, "answers": answers, "longest": max(hold_ups)}))
