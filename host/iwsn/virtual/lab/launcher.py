"""Becomes MicroPython, on the pty that is its standard input. Run as a script, with no site.

The pty is made its controlling terminal. Ctrl-C then interrupts it, and when the lab ends, however
that happens, the hang-up ends this process too.

MicroPython for Unix raises KeyboardInterrupt from within its handler of SIGINT. Amid its C code,
such as the collector, that crashes it or leaves a lock held. An ESP32 only schedules the exception,
for the next bytecode. SIGQUIT is made to do the same, and is how Ctrl-C reaches the firmware.
"""

import ctypes
import fcntl
import signal
import sys
import termios

if __name__ == "__main__":
    for kind in (signal.SIGHUP, signal.SIGINT):
        signal.signal(kind, signal.SIG_DFL)
    fcntl.ioctl(0, termios.TIOCSCTTY, 0)
    sys.path.append(sys.argv[1])
    micropython = __import__("micropython_run")
    schedule = ctypes.CDLL(micropython.__file__).mp_sched_keyboard_interrupt
    ctypes.CDLL(None).signal(signal.SIGQUIT, schedule)
    signal.siginterrupt(signal.SIGQUIT, True)  # So that it also ends a read that waits.
    sys.exit(micropython.run_main(sys.argv[2:]))
