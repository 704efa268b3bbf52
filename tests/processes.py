"""Waits for things that other processes do."""

import time


def wait_until(condition, seconds=200):
    """Poll until the condition holds, and return what it gave."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return result


def read_until(process, words):
    """The next line of the process's stderr that holds these words."""
    seen = []
    for line in process.stderr:
        if words in line:
            return line
        seen.append(line)
    raise AssertionError(f"the process ended without saying {words!r}: {''.join(seen)}")


def finish(process, status=0):
    """Wait for the process, check how it ended, and return the rest of its stderr."""
    said = process.stderr.read()
    assert process.wait() == status, said
    assert "Traceback" not in said, said
    return said


def size(path):
    """The file's size, or 0 while it does not exist."""
    return path.stat().st_size if path.exists() else 0


def wait_for_growth(path, by):
    """Wait until the file has grown by this many bytes."""
    goal = size(path) + by
    wait_until(lambda: size(path) >= goal)
