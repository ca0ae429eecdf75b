"""Long steps show their progress."""

import threading

from orthohet import pace
from orthohet.runs.pipeline import Runner


def test_a_long_step_says_how_far_it_has_come_and_a_short_one_only_its_title(monkeypatch):
    said, heard = [], threading.Event()

    def progress(message):
        said.append(message)
        if "cell 2 of 3" in message:
            heard.set()

    def work():
        return [cell != "b" or heard.wait(20) for cell in pace.counted("abc", "cell")]

    Runner(progress).step("Short", dict)
    monkeypatch.setattr(pace, "SECONDS", 0.01)
    assert all(Runner(progress).step("Long", work))
    assert said[:2] == ["Short", "Long"]
    assert all(message.startswith("Long: ") for message in said[2:])
