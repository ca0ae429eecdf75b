"""With real Prefect servers and a real Dask cluster, all on the loopback address."""

import base64
import json
import os
import re
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from unittest.mock import Mock, patch

import numpy as np
import pandas as pd
import psutil
import pytest
from playwright.sync_api import sync_playwright
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

pytestmark = pytest.mark.trial
ROOT = Path(__file__).parents[2]
PATIENCE = 300
CAN_SWITCH_USER = sys.platform == "linux" and os.geteuid() == 0
DUE = {"type": "SCHEDULED", "state_details": {"scheduled_time": "2000-01-01T00:00:00Z"}}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def until(condition, pause=0.5):
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        with suppress(OSError, psutil.Error):
            if result := condition():
                return result
        time.sleep(pause)
    pytest.fail("gave up waiting")


@contextmanager
def started(*args, log, env=None):
    with log.open("w") as output:
        command = [sys.executable, "-m", *map(str, args)]
        process = psutil.Popen(
            command, stdout=output, stderr=output, env=os.environ | (env or {}), cwd=log.parent, start_new_session=True
        )
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for member in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()


def gone(processes):
    def alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return not any(map(alive, processes))


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    """Shared by the temporary servers, so that only the first has a database to create."""
    return tmp_path_factory.mktemp("cache")


def test_a_run_starts_its_own_server_and_gives_the_same_tables(small, small_run, shell, table_bytes, cache, tmp_path):
    (tmp_path / "home").mkdir()
    env = {"ORTHOHET_CACHE": str(cache), "PREFECT_HOME": str(tmp_path / "home")}
    result = shell("run", "--data", small, "--out", tmp_path / "run", env=env)
    assert table_bytes(tmp_path / "run") == table_bytes(small_run)
    assert all(line.startswith("· ") for line in result.stderr.splitlines())
    assert "report.html" in result.stdout
    assert not list((tmp_path / "home").iterdir())
    assert not list((cache / "scratch").iterdir())


def freeze_amid_its_work(find, cache):
    """Suspends the process that `find` lists at a moment when patient rows are on disk, and returns it."""

    def frozen():
        for process in find() if list(cache.glob("scratch/*/baseline.npz")) else []:
            process.suspend()
            if list(cache.glob("scratch/*/baseline.npz")):
                return process
            process.resume()

    return until(frozen, pause=0.02)


def ask(url, body=None, **headers):
    """The status and the text of the answer."""
    data = None if body is None else json.dumps(body).encode()
    request = urllib.request.Request(url, data, {"Content-Type": "application/json"} | headers)
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=PATIENCE) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def ask_as_nobody(port, header=""):
    """The status of a request by another user."""
    script = f"""
import os, socket
os.setuid(65534)
with socket.socket() as s:
    s.connect(("127.0.0.1", {port}))
    s.sendall(b"GET /api/admin/version HTTP/1.1\\r\\nHost: localhost\\r\\n{header}\\r\\n")
    print(s.recv(99).split()[1].decode())
"""
    return int(subprocess.check_output([sys.executable, "-S", "-c", script]))


def test_a_killed_run_leaves_no_server_and_no_patient_rows(small, cache, tmp_path):
    with started("orthohet", "run", "--data", small, log=tmp_path / "log", env={"ORTHOHET_CACHE": str(cache)}) as run:
        freeze_amid_its_work(lambda: [run], cache)
        children = run.children(recursive=True)
        (port,) = {c.laddr.port for child in children for c in child.net_connections() if c.status == "LISTEN"}
        assert ask(f"http://127.0.0.1:{port}/api/health", Origin="http://elsewhere.example")[0] == 403
        assert ask(f"http://127.0.0.1:{port}/api/health", Host="elsewhere.example")[0] == 403
        assert not CAN_SWITCH_USER or ask_as_nobody(port) == 403
        run.kill()
        assert children
        assert until(lambda: gone(children))
    assert not list((cache / "scratch").iterdir())


class Served:
    """A study's schedule, and a receiver of its messages."""

    def __init__(self, home):
        self.home, self.port, self.messages = home, free_port(), []
        self.url = f"http://127.0.0.1:{self.port}/api"
        eager = {"PREFECT_RUNNER_POLL_FREQUENCY": "2"}
        self.env = eager | {"ORTHOHET_STATE": str(home / "state"), "ORTHOHET_CACHE": str(home / "cache")}
        self.client = os.environ | eager | {"PREFECT_API_URL": self.url}

    def serve(self, cron, *flags):
        command = ("orthohet", "serve", "--cron", cron, "--port", self.port, *flags)
        return started(*command, log=self.home / "log", env=self.env)

    def listed(self, kind, **query):
        return json.loads(ask(f"{self.url}/{kind}/filter", query)[1])

    def runs(self, *names):
        return self.listed("flow_runs", flow_runs={"state": {"name": {"any_": names}}}, sort="EXPECTED_START_TIME_ASC")

    def named(self, study):
        return self.listed("flow_runs", flow_runs={"name": {"like_": f"{study} "}})

    def told(self, words):
        return until(lambda: [text for text in self.messages if words in text])

    @contextmanager
    def receiver(self):
        messages = self.messages

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                self.send_response(200)
                self.end_headers()

            def do_POST(self):
                messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"])
                self.send_response(204)
                self.end_headers()

        with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            yield f"http://127.0.0.1:{server.server_port}"
            server.shutdown()


def runs_of(process):
    return [child for child in process.children() if "--multiprocessing-fork" in child.cmdline()]


def write_table(path):
    """Synthetic stays, in which the groups "large" and "tiny" die far more often."""
    rng = np.random.default_rng(0)
    race = np.repeat(["most", "large", "tiny"], [1500, 400, 15])
    age = rng.normal(60, 10, len(race))
    died = rng.random(len(race)) < np.where(race == "most", 0.1 + 0.1 * (age > 60), 0.7)
    pd.DataFrame({"race": race, "age": age, "died": died.astype(int)}).to_csv(path, index=False)
    return "--table", path, "--outcome", "died", "--group", "race", "--reference", "most", "--min-cell", 20


@pytest.fixture(scope="module")
def served(small, tmp_path_factory):
    """`serve` finishes a run and is killed amid another. After some are missed it starts again, on other data."""
    self = Served(tmp_path_factory.mktemp("served"))
    automation = re.search(r"```python\n(.*?)```", (ROOT / "docs" / "scheduling.md").read_text(), re.DOTALL)[1]
    with self.receiver() as self.elsewhere:
        with self.serve("* * * * * */3", "--data", small) as process:  # the sixth field is seconds
            until(lambda: "Serving" in (self.home / "log").read_text())
            subprocess.run([sys.executable, "-c", automation, self.elsewhere], env=self.client, check=True)
            self.first = until(lambda: self.runs("Completed"))[0]
            frozen = freeze_amid_its_work(lambda: runs_of(process), self.home / "cache")
            (self.killed,) = self.runs("Running")
            self.first_folder, children = (self.home / "reports" / "latest").resolve(), process.children(recursive=True)
            process.kill()
            process.wait()
            self.down = datetime.now(UTC)
            frozen.resume()
            until(lambda: gone(children))
            self.left = list((self.home / "cache" / "scratch").iterdir())
            until(lambda: datetime.now(UTC) > self.down + timedelta(seconds=6))  # two runs are missed
        flags = write_table(self.home / "stays.csv")
        with self.serve("0 6 1 1 *", "--name", "first_stay", *flags) as self.process:
            until(lambda: "Saving the run" in (self.home / "log").read_text())
            until(lambda: not self.runs("Late", "Pending", "Running"))
            self.caught_up = (self.home / "reports" / "latest").resolve()
            yield self
            children = self.process.children(recursive=True)
            os.killpg(self.process.pid, signal.SIGINT)  # as Ctrl-C does
            self.process.wait(PATIENCE)
            assert until(lambda: gone(children))
            assert not re.search("Traceback|Warning", (self.home / "log").read_text())
    with closing(sqlite3.connect(self.home / "state" / "prefect" / "prefect.db")) as database:
        assert "synthetic-" not in "".join(database.iterdump())  # as the patients' ids begin
        assert set(database.execute("SELECT active FROM deployment_schedule")) == {(1,)}


def test_a_scheduled_run_gives_the_same_tables_and_survives_a_restart(served, small_run, table_bytes):
    assert served.first["auto_scheduled"]
    assert served.first["name"].startswith(f"first_stay {datetime.now():%Y}")
    assert served.first["id"] in [run["id"] for run in served.runs("Completed")]
    assert table_bytes(served.first_folder) == table_bytes(small_run)
    assert "orthohet-first-stay-effects" in {artifact["key"] for artifact in served.listed("artifacts")}
    assert "Testing the cells of Asian" in {task["name"] for task in served.listed("task_runs")}


def test_a_killed_serve_leaves_no_rows_and_its_run_is_marked_as_crashed(served):
    assert served.left == []
    assert served.killed["id"] in [run["id"] for run in served.runs("Crashed")]
    tasks = served.listed("task_runs", flow_runs={"id": {"any_": [served.killed["id"]]}})
    assert "RUNNING" not in {task["state_type"] for task in tasks}
    assert served.told("was stopped before its end")


def test_one_run_makes_up_for_those_missed_with_the_present_flags(served):
    def since(name):
        runs = [run for run in served.runs(name) if run["auto_scheduled"]]
        return [run for run in runs if datetime.fromisoformat(run["state"]["timestamp"]) > served.down]

    (catch_up,), skipped = since("Completed"), since("Skipped")
    assert len(skipped) > 1
    assert skipped[-1]["expected_start_time"] < catch_up["expected_start_time"]
    assert catch_up["parameters"]["table"].endswith("stays.csv")
    assert catch_up["parameters"]["data"] is None


def test_the_owner_is_told_of_changed_findings_but_not_of_hidden_ones(served):
    (message,) = served.told("large is new")
    assert "has changed" in message
    assert "tiny" not in message
    assert json.loads((served.home / "reports" / "latest" / "run.json").read_text())["hidden_findings"] == 1
    ours = {"event": {"prefix": ["orthohet."]}}
    events = until(lambda: [e for e in served.listed("events", filter=ours)["events"] if "findings" in e["payload"]])
    assert events[0]["payload"]["findings"] == [["large", "Any"]]
    assert "tiny" not in json.dumps(events)


def test_a_change_that_the_server_missed_is_told_later(served):
    record = json.loads((served.home / "reports" / "latest" / "run.json").read_text())
    record["started"] = "2000-01-01T00:00:00+00:00"
    record["previous"]["finding_changes"] = ["Findings: unheard is new."]
    (served.home / "missed").mkdir()
    (served.home / "missed" / "run.json").write_text(json.dumps(record))
    (served.home / "missed").rename(served.home / "reports" / "2000-01-01_000000_first_stay")
    assert len(served.told("unheard")) == len(served.told("large is new")) == 1


def test_a_fault_in_the_input_is_told_and_not_tried_again(served):
    deployment = served.first["deployment_id"]
    ask(
        f"{served.url}/deployments/{deployment}/create_flow_run", {"parameters": {"reference": "Martian"}, "state": DUE}
    )
    failed = until(lambda: [task for task in served.listed("task_runs") if "Martian" in str(task["state"])])
    assert {(task["state_type"], task["run_count"]) for task in failed} == {("FAILED", 1)}
    (message,) = served.told("'first_stay' failed on a fault in its settings or data")
    assert "Martian" not in message
    assert until(lambda: "failed: The reference group 'Martian'" in (served.home / "log").read_text())


def run_with_fault(function, fault, *args, cwd, env, status=0):
    """Runs the command line in a process where `fault`, a statement, precedes the steps' first call of `function`."""
    script = f"""
import psutil
from orthohet import cli
from orthohet.runs import steps

def faulty(*args, original=steps.{function}):
    steps.{function} = original
    {fault}
    return original(*args)

steps.{function} = faulty
cli.main()
"""
    command = [sys.executable, "-c", script, *map(str, args)]
    ended = subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=env, timeout=PATIENCE)
    assert ended.returncode == status, ended.stderr
    assert "Traceback" not in ended.stderr, ended.stderr
    return ended


def test_a_run_on_a_running_server_tries_a_step_again_and_passes_on_every_flag(
    served, registry, cli, table_bytes, tmp_path
):
    registry.assign(id=registry.index, who=registry.index // 2, later=1).to_csv(tmp_path / "t.csv", index=False)
    flags = (
        "run --table t.csv --outcome dead --event 1 --group origin --reference A --diagnosis illness --hospital site "
        "--person who --stay id --ignore later --covariates age score --adjust age --placebo 2 --credit Nobody "
        "--learner glm --name flags"
    ).split()
    cli(*flags, "--no-prefect", "--out", "plain")
    fault = "raise OSError('passing')"
    ended = run_with_fault("write_tables", fault, *flags, "--out", "flow", cwd=tmp_path, env=served.client)
    assert "could not be told" not in ended.stderr
    assert table_bytes(tmp_path / "flow") == table_bytes(tmp_path / "plain")
    plain, flow = (json.loads((tmp_path / name / "run.json").read_text())["settings"] for name in ("plain", "flow"))
    (run,) = served.named("flags")
    assert plain == flow
    assert run["state_name"] == "Completed"
    assert run["parameters"]["ignore"] == ["later"]

    def tries():
        tasks = served.listed("task_runs", flow_runs={"id": {"any_": [run["id"]]}})
        return {task["name"]: task["run_count"] for task in tasks if task["state_type"] == "COMPLETED"}

    until(lambda: "Saving the run" in tries())
    assert (tries()["Fitting the baseline"], tries()["Writing the tables"]) == (1, 2)
    shown = [each for each in served.listed("artifacts") if each["flow_run_id"] == run["id"]]
    assert len(json.loads(next(each["data"] for each in shown if each["key"] == "orthohet-flags-effects"))) == 6


def test_a_fault_in_the_code_is_not_tried_again(served, tmp_path):
    """The fault is met only once, so a second try would finish the run."""
    flags = ("run", *write_table(tmp_path / "stays.csv"), "--name", "bug")
    ended = run_with_fault("load_cohort", "raise KeyError()", *flags, cwd=tmp_path, env=served.client, status=1)
    assert "KeyError at" in ended.stderr


def test_a_second_serve_of_the_same_name_is_refused_and_changes_nothing(served, shell, tmp_path):
    def first():
        deployment = json.loads(ask(f"{served.url}/deployments/{served.first['deployment_id']}")[1])
        return deployment["parameters"], [each["schedule"] for each in deployment["schedules"]]

    before = first()
    said = shell("serve", "--cron", "0 7 * * 2", status=2, env=served.client, cwd=tmp_path).stderr
    assert f"process {served.process.pid}" in said
    assert "--name" in said
    assert first() == before
    assert "served before with other settings (data," in (served.home / "log").read_text()


def test_a_name_is_free_once_another_machine_has_been_quiet_but_never_a_work_pools():
    with patch.dict(os.environ):
        from orthohet.flows.claim import _use

    def use(minutes, pool=None):
        mark = f"Served by process {os.getpid()} on another-machine since 2026-01-05T06:00:00+00:00"
        return _use(
            Mock(description=mark, work_pool_name=pool, last_polled=datetime.now(UTC) - timedelta(minutes=minutes))
        )

    assert "last two minutes" in use(1)
    assert use(3) is None
    assert "work pool 'ours'" in use(3, "ours")


def test_a_run_on_a_running_server_fails_there_too(served, shell, tmp_path):
    flags = write_table(tmp_path / "stays.csv")
    ended = shell("run", *flags, "--diagnosis", "agee", "--name", "slip", status=2, env=served.client, cwd=tmp_path)
    assert "Did you mean" in ended.stderr
    assert [run["state_name"] for run in served.named("slip")] == ["Failed"]
    assert "a fault in its settings or data" in served.told("'slip'")[0]


def test_a_run_is_finished_though_its_server_dies(cache, tmp_path):
    """The server is killed by the first step, so that the others, and the refits in local workers, do without it."""
    kill = "[each.kill() for each in psutil.Process().children() if 'server_process' in str(each.cmdline())]"
    flags = ("run", *write_table(tmp_path / "stays.csv"), "--placebo", 0, "--learner", "glm", "--out", "out")
    env = os.environ | {"ORTHOHET_CACHE": str(cache), "PREFECT_CLIENT_MAX_RETRIES": "0"}
    ended = run_with_fault("load_cohort", kill, *flags, "--robustness", "--workers", 2, cwd=tmp_path, env=env)
    assert "could not be told" in ended.stderr
    assert "report.html" in ended.stdout
    assert (tmp_path / "out" / "report.html").exists()
    assert (tmp_path / "out" / "tables" / "refits.csv").exists()
    assert not list((cache / "scratch").glob("*/*.parquet"))


def test_a_stopped_run_on_a_running_server_is_marked_as_crashed_and_leaves_no_rows(served, tmp_path):
    flags, cache = write_table(tmp_path / "stays.csv"), tmp_path / "cache"
    env = served.client | {"ORTHOHET_CACHE": str(cache)}
    with started("orthohet", "run", *flags, "--name", "stopped", log=tmp_path / "log", env=env) as run:
        freeze_amid_its_work(lambda: [run], cache)
        run.terminate()
        run.resume()
        assert run.wait(PATIENCE) == 1
    assert [run["state_name"] for run in served.named("stopped")] == ["Crashed"]
    assert not list((cache / "scratch").iterdir())


def test_prefect_yaml_deploys(served, tmp_path):
    (tmp_path / "prefect.yaml").write_text((ROOT / "prefect.yaml").read_text())
    assert ask(f"{served.url}/work_pools/", {"name": "orthohet", "type": "process"})[0] == 201
    command = [sys.executable, "-m", "prefect", "--no-prompt", "deploy", "--all"]
    subprocess.run(command, env=served.client, cwd=tmp_path, check=True)
    assert "weekly" in {deployment["name"] for deployment in served.listed("deployments")}


def test_the_server_refuses_other_sites_and_host_names(served):
    url, port = f"{served.url}/flow_runs/count", served.port
    for origin in (f"http://127.0.0.1:{port}", f"http://localhost:{port}"):
        assert ask(url, {}, Origin=origin)[0] == 200
    assert ask(url, {}, Host="localhost:9999", Origin="http://localhost:9999")[0] == 200  # through a tunnel
    for origin in ("http://elsewhere.example", "null", f"http://localhost:{port + 1}", "http://localhost.example"):
        assert ask(url, {}, Origin=origin)[0] == 403
    assert ask(url, {}, Host=f"elsewhere.example:{port}", Origin=f"http://elsewhere.example:{port}")[0] == 403
    for use, status in (("document", 200), ("iframe", 403)):
        assert ask(f"{served.url}/health", **{"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": use})[0] == status
    with pytest.raises(InvalidStatus, match="403"):
        connect(f"ws://127.0.0.1:{port}/api/events/out", origin="http://elsewhere.example", proxy=None)


@pytest.mark.skipif(not CAN_SWITCH_USER, reason="needs to act as another user of Linux")
def test_the_server_refuses_other_users(served):
    assert ask_as_nobody(served.port) == 403
    with socket.create_connection(("127.0.0.1", served.port)) as owners:
        assert ask_as_nobody(served.port, f"X-Forwarded-For: 127.0.0.1:{owners.getsockname()[1]}\\r\\n") == 403


def test_the_owners_browser_sees_the_runs_and_another_sites_page_starts_none(served):
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium on the PATH")
    start = f"{served.url}/deployments/{served.first['deployment_id']}/create_flow_run"
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update"]
        page, outside = playwright.chromium.launch(executable_path=path, args=flags).new_page(), []
        page.set_default_timeout(1000 * PATIENCE)
        page.route(re.compile(r"^https?://(?!(localhost|127\.0\.0\.1):)"), lambda route: outside.append(route.request))
        page.goto(f"http://localhost:{served.port}/runs/flow-run/{served.first['id']}", wait_until="commit")
        page.get_by_text(served.first["name"]).first.wait_for()
        assert not outside
        page.goto(served.elsewhere)
        with page.expect_response(start) as answer:
            page.evaluate("url => { fetch(url, {method: 'POST', mode: 'no-cors', body: '{}'}) }", start)
        assert answer.value.status == 403


def test_a_run_that_is_killed_is_told_by_name_and_sigterm_ends_the_next_and_no_rows_stay(served, tmp_path):
    cache = tmp_path / "cache"
    env = served.client | {"ORTHOHET_CACHE": str(cache)}
    flags = (*write_table(tmp_path / "stays.csv"), "--name", "second", "--cron", "* * * * * */5")
    with started("orthohet", "serve", *flags, log=tmp_path / "log", env=env) as process:
        killed = freeze_amid_its_work(lambda: runs_of(process), cache)
        rows, (run,) = list(cache.glob("scratch/*/*.parquet")), served.named("second")
        killed.kill()
        until(lambda: not any(path.exists() for path in rows))
        assert served.told(f"'second' was stopped before its end. See the run '{run['name']}'")
        until(lambda: list(cache.glob("scratch/*/*.parquet")), pause=0.02)
        children = process.children(recursive=True)
        process.terminate()
        process.wait(PATIENCE)
        assert until(lambda: gone(children))
        assert not list((cache / "scratch").iterdir())
    second = next(each["id"] for each in served.listed("deployments") if each["name"] == "second")
    assert not [run for run in served.runs("Running") if run["deployment_id"] == second]


def test_where_owners_are_unknown_there_is_a_password_and_a_wrong_one_is_named(shell, cache, tmp_path):
    script = """
import os, sys
from orthohet.flows import server
server.owners_are_known = lambda: False
with server.prefect_api() as wait:
    wait()
    print(os.environ["PREFECT_API_URL"], os.environ["PREFECT_API_AUTH_STRING"], flush=True)
    sys.stdin.read()
"""
    pipe, env = subprocess.PIPE, os.environ | {"ORTHOHET_CACHE": str(cache)}
    with subprocess.Popen([sys.executable, "-c", script], stdin=pipe, stdout=pipe, env=env) as process:
        url, password = process.stdout.readline().split()
        count = f"{url.decode()}/flows/count"
        assert ask(count, {})[0] == 401
        assert ask(count, {}, Authorization=b"Basic " + base64.b64encode(password))[0] == 200
        with patch.dict(os.environ, PREFECT_API_URL=url.decode(), PREFECT_API_AUTH_STRING="me:mistyped"):
            flags = write_table(tmp_path / "stays.csv")
            for command in (["run"], ["serve", "--cron", "0 6 * * 1"], ["grid", "--methods", "calibrated", "paper"]):
                said = " ".join(shell(*command, *flags, status=2, cwd=tmp_path).stderr.split())
                assert "PREFECT_API_AUTH_STRING is wrong" in said
                assert "mistyped" not in said


def test_where_owners_are_unknown_serve_says_how_to_sign_in_and_the_password_lasts(monkeypatch, capsys, tmp_path):
    passwords = set()
    with patch.dict(os.environ):
        from orthohet.flows import server

        monkeypatch.setattr(server, "owners_are_known", lambda: False)
        for _ in range(2):
            with patch.dict(os.environ):
                server._set_password(tmp_path, temporary=False)
                passwords.add(os.environ["PREFECT_SERVER_API_AUTH_STRING"])
    file, said = tmp_path / "password", capsys.readouterr().err
    assert passwords == {file.read_text()}
    assert file.stat().st_mode & 0o077 == 0
    assert str(file) in said
    assert file.read_text() not in said


def test_dask_gives_the_serial_result_though_a_worker_is_killed(served, cli, tmp_path):
    command, port = ("simulate", "cells", "--scenario", "demo_size", "--replicates", 6), free_port()
    address, env = f"tcp://127.0.0.1:{port}", served.client | {"ORTHOHET_CACHE": str(tmp_path / "cache")}
    worker = (
        "distributed.cli.dask_worker",
        address,
        "--host",
        "127.0.0.1",
        "--nthreads",
        1,
        "--no-nanny",
        "--no-dashboard",
    )
    scheduler = (
        "distributed.cli.dask_scheduler",
        "--host",
        "127.0.0.1",
        "--port",
        port,
        "--dashboard-address",
        "127.0.0.1:0",
    )
    with (
        started(*scheduler, "--no-dashboard", log=tmp_path / "scheduler.log"),
        started(*worker, log=tmp_path / "doomed.log") as doomed,
        started("orthohet", *command, "--dask", address, "--out", "dask", log=tmp_path / "log", env=env) as run,
    ):
        until(lambda: run.poll() is not None or list((tmp_path / "cache" / "simulations").rglob("*.parquet")))
        doomed.kill()
        assert run.poll() is None, (tmp_path / "log").read_text()
        with started(*worker, log=tmp_path / "other.log"):
            assert run.wait(PATIENCE) == 0, (tmp_path / "log").read_text()
    cli(*command, "--no-prefect", "--out", "serial")
    assert (tmp_path / "dask" / "replicates.csv").read_bytes() == (tmp_path / "serial" / "replicates.csv").read_bytes()


def test_refits_in_local_workers_give_the_serial_result(served, shell, cli, table_bytes, tmp_path):
    flags = ("run", *write_table(tmp_path / "stays.csv"), "--robustness", "--placebo", 0)
    shell(*flags, "--workers", 2, "--out", tmp_path / "spread", env=served.client)
    cli(*flags, "--no-prefect", "--out", "serial")
    tables = table_bytes(tmp_path / "spread")
    assert tables["refits.csv"].count(b"large,Any") == 6
    assert tables == table_bytes(tmp_path / "serial")


def test_a_grid_gives_the_same_tables(served, small, small_run, shell, table_bytes, tmp_path):
    shell("grid", "--data", small, "--cohorts", "first_stay", "sepsis", "--out", tmp_path, env=served.client)
    assert table_bytes(tmp_path / "first_stay-calibrated") == table_bytes(small_run)
    assert (tmp_path / "comparison" / "comparison.csv").exists()


def test_a_table_gives_the_same_tables_on_a_schedule_and_in_a_grid(served, shell, cli, table_bytes, tmp_path):
    flags = write_table(tmp_path / "stays.csv")
    cli("run", *flags, "--no-prefect", "--out", "plain")
    shell("grid", *flags, "--methods", "calibrated", "paper", "--out", tmp_path / "grid", env=served.client)
    assert table_bytes(served.caught_up) == table_bytes(tmp_path / "plain")
    assert table_bytes(tmp_path / "grid" / "stays-calibrated") == table_bytes(tmp_path / "plain")
    assert (tmp_path / "grid" / "comparison" / "comparison.csv").exists()
