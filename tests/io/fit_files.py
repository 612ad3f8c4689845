"""Writing Garmin's FIT format."""

import struct

FIT_ORIGIN = 631065600


def fit(kind, messages):
    """A FIT file of (global number, {field: (struct code, value)}) messages."""
    body, types = b"", {"B": 0x02, "H": 0x84, "I": 0x86}
    for number, fields in [(0, {0: ("B", kind)}), *messages]:
        body += struct.pack("<BBBHB", 0x40, 0, 0, number, len(fields))
        body += b"".join(bytes([n, struct.calcsize(c), types[c]]) for n, (c, _) in fields.items())
        body += b"\0" + b"".join(struct.pack(f"<{c}", value) for c, value in fields.values())
    return with_checksum(struct.pack("<BBHI4s", 12, 16, 100, len(body), b".FIT") + body)


def with_checksum(content):
    crc = 0
    for byte in content:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return content + struct.pack("<H", crc)
