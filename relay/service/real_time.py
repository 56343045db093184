"""Real-time priority for the protection process, so that no ordinary program can delay a trip."""

import os

PRIORITY = 40  # below the kernel's interrupt threads, at 50, which bring the frames


def ask() -> str | None:
    """Why it was refused, or None. A real-time policy that the process was started with is left as it is."""
    if os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK in (os.SCHED_FIFO, os.SCHED_RR):
        return None
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(PRIORITY))
    except OSError as error:
        return (
            f"Real-time priority was refused ({error.strerror}), so other programs can delay a trip by some "
            f"milliseconds. Allow it with LimitRTPRIO={PRIORITY} or CAP_SYS_NICE."
        )
    return None
