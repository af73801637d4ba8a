"""Prints the parts of a batch's answer, which comes on the standard input after its Content-Type."""

import email
import sys

message = email.message_from_binary_file(sys.stdin.buffer)
assert not message.defects, message.defects
for part in sorted(message.get_payload(), key=lambda part: part["Content-Location"]):
    status = part.get_payload(decode=True).split(b" ")[1].decode()
    print(part["Content-Location"], status, part["In-Reply-To"] or part["X-Sartra"])
