"""Takes record batches apart, and seals altered ones, to make what no broker would accept."""

import struct

import crc32c


def batches_in(log):
    batches = []
    while log:
        size = 12 + int.from_bytes(log[8:12])
        batches.append(log[:size])
        log = log[size:]
    return batches


def sealed(batch):
    """The batch with its length and checksum put right."""
    length, crc = struct.pack(">i", len(batch) - 12), struct.pack(">I", crc32c.crc32c(batch[21:]))
    return batch[:8] + length + batch[12:17] + crc + batch[21:]
