#!/bin/sh
# Installs or upgrades linesel as a systemd service. Settings and records are never touched,
# and the relay is neither started nor restarted. With DESTDIR set it only lays out the files there.
set -eu

source=$(cd "$(dirname "$0")/.." && pwd)
root=${DESTDIR:-}
python=${PYTHON:-python3}

fail() {
    echo "install.sh: $1" >&2
    exit 1
}

[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "run it as root."
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "it needs Python 3.11 or later: set PYTHON."
case $("$python" -c 'import os, sys; print(os.path.realpath(sys.executable))') in
/home/* | /root/*) [ -n "$root" ] || fail "the service cannot see home directories: set PYTHON to a system Python." ;;
esac

umask 022
"$python" -m venv "$root/opt/linesel"
pip() { "$root/opt/linesel/bin/python" -m pip install --quiet --disable-pip-version-check "$@"; }
pip --constraint "$source/constraints.txt" "$source"
pip --force-reinstall --no-deps "$source"

install -D -m 644 "$source/deploy/linesel.service" "$root/etc/systemd/system/linesel.service"
[ -e "$root/etc/linesel/station.toml" ] || install -D -m 644 "$source/deploy/station.toml" "$root/etc/linesel/station.toml"

if [ -z "$root" ]; then
    id linesel >/dev/null 2>&1 || useradd --system --user-group --home-dir /var/lib/linesel --shell /usr/sbin/nologin linesel
    ln -sf /opt/linesel/bin/linesel /opt/linesel/bin/linesel-sim /usr/local/bin/
    systemctl daemon-reload
fi

cat <<NEXT
Installed. Next:
  1. Edit $root/etc/linesel/station.toml and run: linesel check $root/etc/linesel/station.toml
  2. Start the relay: systemctl enable --now linesel     (after an upgrade: systemctl restart linesel)
  3. See how it stands: linesel ctl $root/etc/linesel/station.toml status
NEXT
