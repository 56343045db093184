"""The elements and blocks. Each yields its checks, and picks up if all of them pass."""
