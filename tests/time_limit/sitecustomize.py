"""Python imports this as it starts. A process that hangs then prints every thread's stack, and ends."""

import faulthandler
import os
import signal

SECONDS = 300

faulthandler.register(signal.SIGALRM, chain=True)
signal.alarm(SECONDS)
os.register_at_fork(after_in_child=lambda: signal.alarm(SECONDS))
