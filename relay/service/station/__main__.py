import gc
import signal
import socket
import sys

if __name__ == "__main__":
    # It ends when the protection process hangs up, after that one's last events.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    gc.disable()  # what the imports make lives to the end; searching it would slow the start and the exit
    from relay.service.station.process import run

    gc.freeze()
    gc.enable()
    run(socket.socket(fileno=int(sys.argv[1])), int(sys.argv[2]))
