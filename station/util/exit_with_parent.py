"""Run a command, and end it when standard input closes.

The parent holds the other end of that pipe, and the system closes it however the parent dies. So
not even `kill -9` leaves a broker or a robot behind. Run as a script; it needs no package.

A line on that pipe is the number of a signal for the command. Only this process can send one
safely, as only it knows whether the command's id still means the command.
"""

import signal
import subprocess
import sys
import threading

GRACE_S = 8.0


def guard(command: list[str]) -> int:
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL)

    def end_with_parent() -> None:
        with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as pipe:
            for line in pipe:
                child.send_signal(int(line))
        child.terminate()
        if sys.platform != "win32":
            child.send_signal(signal.SIGCONT)  # a frozen process cannot end in good order
        try:
            child.wait(GRACE_S)
        except subprocess.TimeoutExpired:
            child.kill()

    threading.Thread(target=end_with_parent, daemon=True).start()
    return child.wait()


if __name__ == "__main__":
    sys.exit(guard(sys.argv[1:]))
