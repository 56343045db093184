"""A network of one's own, without root: loopback, and a veth pair from the plant to the relay."""

import ctypes
import os
import shutil
import subprocess
from pathlib import Path

from protocols.link import LinkError

PLANT, RELAY = "plant0", "relay0"
_NEW_USER, _NEW_NET = 0x10000000, 0x40000000
_REMEDY = (
    "run it with sudo, or allow user namespaces with `sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0` "
    "(Ubuntu) or `sudo sysctl user.max_user_namespaces=1000`"
)


def enter() -> None:
    """Move this process, which must have one thread, into a new namespace. Its open sockets stay where they were."""
    if (ip := shutil.which("ip", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin")) is None:
        raise LinkError("The `ip` command is missing: install iproute2.")
    try:
        _unshare()
    except OSError as error:
        raise LinkError(
            f"This system refuses a private network namespace ({error.strerror}): {_REMEDY}."
        ) from None
    script = [
        f"link add {PLANT} type veth peer name {RELAY}",
        *(f"link set {name} up" for name in ("lo", PLANT, RELAY)),
    ]
    done = subprocess.run(
        [ip, "-batch", "-"], input="\n".join(script), capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise LinkError(f"A veth pair cannot be made ({' '.join(done.stderr.split())}): {_REMEDY}.")


def _unshare() -> None:
    libc, user, group = ctypes.CDLL(None, use_errno=True), os.geteuid(), os.getegid()
    if libc.unshare(_NEW_NET) == 0:
        return
    if libc.unshare(_NEW_USER | _NEW_NET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    for name, text in (("setgroups", "deny"), ("uid_map", f"0 {user} 1"), ("gid_map", f"0 {group} 1")):
        Path("/proc/self", name).write_text(text)
