"""What can be imitated here of Windows and macOS."""

import ast
import errno
import io
import os
import re
import stat
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest

import orthohet
from orthohet import parallel, shell
from orthohet.files import cache
from orthohet.runs.archive import folders
from orthohet.runs.archive.destination import Destination

ROOT = Path(__file__).parents[1]
FACTS = {"study": "weekly", "started": "2026-01-05T06:00:00.123+00:00"}
WATCHING = []


def open_files():
    """The files that this process has open or mapped, whether through Python, DuckDB or Arrow."""
    found = {line.split(maxsplit=5)[-1] for line in Path("/proc/self/maps").read_text().splitlines()}
    for descriptor in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            found.add(str(descriptor.readlink()))
    return {path for path in found if os.path.isfile(path) and not path.endswith(".lock")}  # noqa: PTH113


def note_busy_files(event, args):
    """Windows refuses to remove, rename or replace an open file, or a folder that holds one."""
    if WATCHING and event in ("os.remove", "os.rename", "shutil.rmtree"):
        named = [Path(os.fsdecode(path)) for path in args[: 1 + (event == "os.rename")]]
        places = [path.parent.resolve() / path.name for path in named]
        WATCHING[0].extend((event, path) for path in open_files() if any(map(Path(path).is_relative_to, places)))


@pytest.fixture(scope="session")
def hook():
    sys.addaudithook(note_busy_files)  # it cannot be removed, and slows all that follows a little


@pytest.fixture
def busy(hook, tmp_path, monkeypatch):
    """Gathers what Windows would have refused. The cache is empty, and behind a link, as macOS's /tmp and /var are."""
    if sys.platform != "linux":
        pytest.skip("needs Linux's list of open files")
    (tmp_path / "real").mkdir()
    (tmp_path / "my cache é").symlink_to(tmp_path / "real")
    monkeypatch.setenv("ORTHOHET_CACHE", str(tmp_path / "my cache é"))
    WATCHING.append([])
    yield WATCHING[0]
    WATCHING.clear()


def test_the_hook_sees_a_file_that_arrow_has_open_or_mapped(busy, tmp_path):
    import pyarrow

    for opener in (pyarrow.OSFile, pyarrow.memory_map):
        (path := cache.folder("tables") / "file").write_text("text")
        with opener(str(path)):
            path.unlink()
    assert len(busy) == 2


@pytest.mark.trial
def test_no_open_file_is_removed_in_loading_or_after_a_fault(busy, cli, raw, save, registry):
    data = save(raw)
    cli("export", "--data", data, "--out", "rows.parquet")
    cli("sql", "SELECT count(*) FROM patient", "--data", data, "--dialect", "postgres", "--out", "count.csv")
    raw["patient"] = pd.concat([raw["patient"]] * 8, ignore_index=True)  # so that the fault is met amid the file
    raw["patient"].loc[700, "hospitalid"] = "many"
    assert "line 702" in cli("check", "--data", save(raw), status=2).err
    registry.to_csv("stays.csv", index=False)
    Path("cut.csv").write_text(registry.to_csv(index=False) + '"cut,short\n')
    cli("sql", "FROM input", "--table", "stays.csv")
    cli("sql", "FROM input", "--table", "cut.csv", status=2)
    cli("cache", "clear")
    assert busy == []


@pytest.mark.trial
def test_no_open_file_is_removed_in_a_run_that_replaces_another(busy, cli, small):
    for _ in range(2):
        cli("run", "--data", small, "--no-prefect", "--placebo", 0, "--learner", "glm", "--out", "out")
    assert busy == []


def test_a_work_folder_that_could_not_be_removed_goes_with_the_next(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(cache.shutil, "rmtree", lambda *_, **__: None)
        with cache.scratch() as left:
            (left / "rows.csv").touch()
    assert left.exists()
    cache.sweep_scratch()
    assert not left.exists()


def refuse(*_, **__):
    raise PermissionError(errno.EACCES, "Access is denied")


def test_a_cache_entry_that_another_run_is_reading_is_left(monkeypatch, tmp_path):
    for name in ("mine", "theirs"):
        pd.DataFrame({"a": [1]}).to_parquet(tmp_path / name)
    monkeypatch.setattr(Path, "replace", refuse)
    cache.keep(tmp_path / "mine", tmp_path / "theirs")
    with pytest.raises(PermissionError):
        cache.keep(tmp_path / "mine", tmp_path / "absent")


@pytest.fixture
def save_run(tmp_path):
    def save(text):
        (tmp_path / text).mkdir()
        (tmp_path / text / "report.html").write_text(text)
        return Destination(tmp_path / "reports", dated=True).save(tmp_path / text, FACTS)

    return save


@pytest.mark.parametrize("refused", ["symlink_to", "replace"])
def test_latest_is_the_newest_run_where_links_cannot_be_made_or_replaced(refused, save_run, monkeypatch, tmp_path):
    first = save_run("first")
    monkeypatch.setattr(Path, refused, refuse)
    monkeypatch.setattr(folders.ctypes, "CDLL", lambda _: None)  # no exchange of folders in one step
    for text in ("second", "third"):
        save_run(text)
        assert (tmp_path / "reports" / "latest" / "report.html").read_text() == text
    assert (first / "report.html").read_text() == "first"
    assert len(list(first.parent.iterdir())) == 4


def test_a_copy_that_the_user_has_changed_is_kept_and_so_is_the_run(save_run, monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(Path, "symlink_to", refuse)
    latest = save_run("first").with_name("latest")
    for litter in ("desktop.ini", "._report.html"):
        (latest / litter).touch()
    save_run("second")
    assert (latest / "report.html").read_text() == "second"
    assert not capsys.readouterr().err
    (latest / "notes.txt").touch()
    assert (save_run("third") / "report.html").read_text() == "third"
    assert (latest / "notes.txt").exists()
    assert "does not lead to this run" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX's permissions")
def test_a_result_is_not_made_in_a_private_folder_whose_access_it_would_inherit(tmp_path):
    (source := tmp_path / "source").mkdir()
    with folders._staged(tmp_path, "run", source) as folder:
        assert stat.S_IMODE(folder.parent.stat().st_mode) == stat.S_IMODE(source.stat().st_mode)


def test_a_command_is_quoted_for_the_users_shell(monkeypatch):
    words = ["--table", r"C:\data\é.csv", r"C:\My Data\it's.csv", "R&D", "a,b", "C:\\my data\\", 'a "b"', ""]
    monkeypatch.setattr(sys, "platform", "win32")
    expected = r'''--table C:\data\é.csv "C:\My Data\it's.csv" "R&D" "a,b" "C:\my data\\" "a ""b""" ""'''
    assert shell.command_line(words) == expected


def test_on_windows_the_sweep_is_started_with_its_arguments_whole(monkeypatch):
    started, popen = [], subprocess.Popen
    (left := cache.folder("scratch") / f"run-{'0' * 32}").mkdir()
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        patch.setattr(subprocess, "Popen", lambda command: started.append(popen(command)))
        patch.setattr(os, "execv", refuse)
        patch.setattr(os, "_exit", lambda _: None)
        parallel.end_and_sweep()
    assert started[0].wait() == 0
    assert not left.exists()


@pytest.mark.parametrize("encoding", ["cp1252", "cp850"])
def test_text_that_the_console_lacks_is_respelt(encoding, cli, monkeypatch):
    Path("mine.sql").write_text("SELECT 1 -- age ≥ 65 in Łódź", encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))
    cli("cohorts", "mine.sql")
    assert "age >= 65 in" in console.buffer.getvalue().decode(encoding)


def test_no_encoding_is_left_to_the_locale():
    def is_careless(call):
        name = getattr(call.func, "attr", "")
        modes = [arg.value for arg in call.args[:1] if isinstance(arg, ast.Constant) and "b" not in str(arg.value)]
        as_text = name in ("read_text", "write_text") or (name == "open" and modes)
        return as_text and not re.search("encoding=|'utf-8'", ast.unparse(call))

    careless = [
        f"{path.name}:{node.lineno}"
        for path in [*(ROOT / "orthohet").rglob("*.py"), *(ROOT / "flows").glob("*.py")]
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call) and is_careless(node)
    ]
    assert careless == []


def test_the_version_is_the_packages():
    assert f'version = "{orthohet.__version__}"' in (ROOT / "pyproject.toml").read_text()
