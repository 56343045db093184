"""The linesel and linesel-sim commands' common ground."""

import os

# Before numpy loads. The matrices are small, so BLAS threads would only spin on cores that other processes
# need, and a process with threads cannot enter a namespace.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
