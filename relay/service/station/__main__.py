import signal
import socket
import sys

if __name__ == "__main__":
    # It ends when the protection process hangs up, after that one's last events.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    from relay.service.station.process import run

    run(socket.socket(fileno=int(sys.argv[1])), int(sys.argv[2]))
