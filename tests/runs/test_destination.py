"""A finished result is never lost."""

import errno
import json
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from orthohet.errors import InputError, StepError, discreet
from orthohet.runs import steps
from orthohet.runs.archive import folders
from orthohet.runs.archive.destination import Destination

FACTS = {"study": "weekly", "started": "2026-01-05T06:00:00.123+00:00"}


@pytest.fixture
def result(tmp_path):
    def write(text):
        (folder := tmp_path / "results" / text).mkdir(parents=True)
        for number in range(20):
            (folder / f"{number}.csv").write_text(text)
        return folder

    return write


def text_of(folder):
    (text,) = {path.read_text() for path in folder.glob("*.csv")}
    return text


def test_a_folder_replaced_while_it_is_checked_is_not_taken_for_a_changed_one(result, tmp_path, monkeypatch):
    out, other, checksum = folders.publish(result("old"), tmp_path / "out", "run"), result("new"), folders._checksum

    def replaced_first(path):
        monkeypatch.setattr(folders, "_checksum", checksum)
        folders.publish(other, out, "run")
        return checksum(path)

    monkeypatch.setattr(folders, "_checksum", replaced_first)
    folders.check_destination(out, "run")
    assert text_of(out) == "new"


@pytest.mark.parametrize("existing", [False, True])
def test_runs_at_once_to_one_folder_are_all_kept(existing, result, tmp_path):
    out, names = tmp_path / "home" / "out", list("abcdefgh")
    if existing:
        folders.publish(result("old"), out, "run")
    jobs = [(Destination(out, dated=False), result(name)) for name in names]
    with ThreadPoolExecutor(len(jobs)) as pool:
        saved = list(pool.map(lambda job: job[0].save(job[1], FACTS), jobs))
    assert [text_of(folder) for folder in saved] == names
    assert out in saved
    assert sorted(out.parent.iterdir()) == sorted(saved)
    assert Destination(out, dated=False).save(result("later"), FACTS) == out
    assert text_of(out) == "later"


def test_a_file_added_during_the_run_costs_neither_it_nor_the_result(result, tmp_path):
    destination = Destination(folders.publish(result("old"), tmp_path / "out", "run"), dated=False)
    (tmp_path / "out" / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"notes\.txt.*out-2"):
        destination.save(result("new"), FACTS)
    assert (text_of(tmp_path / "out"), text_of(tmp_path / "out-2")) == ("old", "new")


@pytest.mark.parametrize("writer", ["publish_dated", "_staged"], ids=["another disk", "the same disk"])
def test_a_run_whose_disk_is_full_waits_in_the_cache_until_it_is_saved(writer, result, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setenv("ORTHOHET_CACHE", str(tmp_path / "cache"))
    destination, finished = Destination(tmp_path / "reports", dated=True), result("new")
    with monkeypatch.context() as patch:
        patch.setattr(folders, writer, full)
        for _ in range(2):
            with pytest.raises(StepError, match=r"No space left.*unsaved"):
                destination.save(finished, FACTS)
    (kept,) = (tmp_path / "cache" / "unsaved").iterdir()
    assert text_of(kept) == "new"
    assert text_of(destination.save(finished, FACTS)) == "new"
    assert not kept.exists()


@pytest.mark.trial
def test_a_command_overtaken_by_another_names_the_folder_of_its_own_result(registry, cli, monkeypatch, tmp_path):
    registry.head(600).to_csv(tmp_path / "t.csv", index=False)
    command = "run --table t.csv --outcome dead --group origin --reference A --learner glm --placebo 0".split()
    command, publish = [*command, "--no-prefect", "--out", "out"], steps.publish
    cli(*command, "--name", "old")

    def overtaken(*args):
        monkeypatch.setattr(steps, "publish", publish)
        cli(*command, "--name", "quick")
        return publish(*args)

    monkeypatch.setattr(steps, "publish", overtaken)
    assert "out-2/report.html" in cli(*command, "--name", "slow").out
    studies = [json.loads((tmp_path / out / "run.json").read_text())["study"] for out in ("out", "out-2")]
    assert studies == ["quick", "slow"]


def test_a_full_disk_is_named_though_the_error_names_no_file():
    with pytest.raises(StepError, match=r"No space left.*ORTHOHET_CACHE"), discreet():
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
