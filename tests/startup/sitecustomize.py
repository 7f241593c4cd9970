"""Runs in every interpreter that the tests start, since conftest.py puts it on the path.

With torch and numba loaded, collecting garbage would take a fifth of such a short process's time.
"""

import atexit
import gc

gc.set_threshold(50_000)
atexit.register(gc.freeze)
