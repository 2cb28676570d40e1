"""Becomes MicroPython, on the pty that is its standard input. Run as a script, with no site.

The pty is made its controlling terminal. Ctrl-C then interrupts it, and when the lab ends, however
that happens, the hang-up ends this process too.
"""

import fcntl
import signal
import sys
import termios

if __name__ == "__main__":
    for kind in (signal.SIGHUP, signal.SIGINT):
        signal.signal(kind, signal.SIG_DFL)
    fcntl.ioctl(0, termios.TIOCSCTTY, 0)
    sys.path.append(sys.argv[1])
    sys.exit(__import__("micropython_run").run_main(sys.argv[2:]))
