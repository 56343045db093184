"""The four Modbus TCP requests that set outputs, each for one coil or one register, and their answers.

    transaction 2 | 0000 | length of the rest 2 | unit | function | address 2 | then, by function:

     5  FF00 on, 0000 off         15  0001 | 01 | 01 on, 00 off
     6  value 2                   16  0001 | 02 | value 2

The device confirms with the request's first 12 bytes, or refuses with the function plus 80 and an exception code.
"""

import errno
import struct
from typing import Literal

WriteFunction = Literal[5, 6, 15, 16]
REGISTER_FUNCTIONS = (6, 16)
CONFIRMED = 0

_EXCEPTIONS = {
    1: "it does not take this function",
    2: "it has no such address",
    3: "it does not take this value",
    4: "it has failed, or its watchdog has run out",
    6: "it is busy",
}
_CONFIRMATION_BYTES, _EXCEPTION_BYTES = 12, 9


def request(transaction: int, unit: int, function: WriteFunction, address: int, value: int) -> bytes:
    data = {
        5: b"\xff\0" if value else b"\0\0",
        6: value.to_bytes(2),
        15: b"\0\1\1" + bytes([bool(value)]),
        16: b"\0\1\2" + value.to_bytes(2),
    }[function]
    return struct.pack(">HHHBBH", transaction, 0, 4 + len(data), unit, function, address) + data


def outcome(sent: bytes, answer: bytes) -> int | None:
    """CONFIRMED or the exception code, or None while the answer is not whole. Raises OSError for any other."""
    refused = answer[:2] == sent[:2] and answer[7:8] == bytes([sent[7] | 0x80])
    if len(answer) < (_EXCEPTION_BYTES if refused else _CONFIRMATION_BYTES):
        return None
    if refused and answer[8] != CONFIRMED:
        return answer[8]
    if answer != sent[:4] + b"\0\6" + sent[6:_CONFIRMATION_BYTES]:
        raise OSError(errno.EPROTO, "its answer is not the echo of the request")
    return CONFIRMED


def refusal(function: WriteFunction, address: int, code: int) -> str:
    what = "register" if function in REGISTER_FUNCTIONS else "coil"
    meaning = f" ({_EXCEPTIONS[code]})" if code in _EXCEPTIONS else ""
    return f"it refuses {what} {address} with exception {code}{meaning}"
