"""A quick stand-in for `run_script`, for tests that read hundreds of files."""

import faulthandler
import json
import os
import resource
import runpy
import signal
import warnings


def run_forked(script, folder, seconds, *arguments):
    """Run the script in a fork, which has the libraries loaded and may still crash alone."""
    report = folder / "report.json"
    report.unlink(missing_ok=True)  # an earlier script's
    # The warning is about other threads' locks; the alarm ends a fork that waits for one.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()
    if child == 0:
        try:
            faulthandler.disable()
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(int(seconds))
            os.chdir(folder)
            report.write_text(json.dumps(runpy.run_path(str(script))["main"](*arguments)))
        finally:
            os._exit(0)
    os.waitpid(child, 0)
    if not report.exists():
        raise ChildProcessError("the script failed")
    return json.loads(report.read_text())
