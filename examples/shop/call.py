"""Makes one call with Python's own XML-RPC client, for docs/tutorial.md. It knows nothing of srgpd.

Usage: python3 call.py URL METHOD [TEXT...]
"""

import sys
import xmlrpc.client


def main() -> None:
    if len(sys.argv) < 3:
        sys.exit("usage: python3 call.py URL METHOD [TEXT...]")
    url, method, *params = sys.argv[1:]
    try:
        with xmlrpc.client.ServerProxy(url) as server:
            print(getattr(server, method)(*params))
    except xmlrpc.client.Fault as fault:
        print(f"fault {fault.faultCode}: {fault.faultString}")
        sys.exit(1)
    except (OSError, xmlrpc.client.ProtocolError) as error:
        sys.exit(f"{url}: {error}")


if __name__ == "__main__":
    main()
