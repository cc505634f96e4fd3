"""The running monitor: its lock, its receivers, its metrics, and kills."""

import base64
import os
import random
import subprocess
import sys
import time
import urllib.error
from pathlib import Path

import pandas as pd
import pytest

import hdout
from hdout._cli.service import delivery, outbox, webhook
from servers import DIRECT, csv, free_port, of_the_fault, parsed, wait_for

WATCH = "monitor --checkpoint state"


@pytest.fixture
def impatient(monkeypatch):
    """For a receiver that is known to stay down."""
    monkeypatch.setattr(delivery, "_GRACE_SECONDS", 0.1)


@pytest.fixture
def patient(monkeypatch):
    monkeypatch.setattr(delivery, "_GRACE_SECONDS", 180)
    monkeypatch.setattr(outbox, "_FIRST_RETRY_SECONDS", 0.01)


def into(output, flags, rows):
    command = [sys.executable, "-m", "hdout", *f"{WATCH} {flags}".split()]
    return subprocess.run(
        command, input=csv(rows), text=True, stdout=output, stderr=subprocess.PIPE
    )


def test_events_that_a_closed_output_missed_come_first_in_the_next_run(run, day):
    reader, writer = os.pipe()
    os.close(reader)
    assert into(writer, "--events", day).returncode == 141
    os.close(writer)
    assert of_the_fault(parsed(run(f"{WATCH} --events").stdout)) == ["start", "end"]
    assert not run(f"{WATCH} --events").stdout
    assert not Path("state.outbox").exists()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_the_checkpoint_passes_no_row_that_a_full_output_missed(day):
    with open("/dev/full", "w") as full:
        done = into(full, "", day)
    assert done.returncode == 1
    assert "'standard output': No space left" in done.stderr
    assert hdout.Monitor.load("state").n_rows == 0


def test_a_quiet_monitor_saves_and_holds_its_lock_until_a_kill(run, start, day):
    service = start("--checkpoint state --checkpoint-every 0.5")
    service.feed(csv(day[:30]))
    wait_for(lambda: hdout.Monitor.load("state").n_rows == 30)
    os.symlink("state", "link")
    assert "Another monitor is using" in run("monitor --checkpoint link", 1).stderr
    service.kill()
    draft = Path(".state.0123abcd.tmp")
    draft.touch()
    assert "at row 30" in run(WATCH).stderr
    assert not draft.exists()


def test_accept_reaches_the_running_monitor(run, start, day):
    service = start("--checkpoint state --events")
    service.feed(csv(day[:120]))
    service.wait_for("rows_total", 120)
    begun = wait_for(lambda: service.lines)[-1]
    assert service.metrics()["alarm"] == service.metrics()["open_events"] == {None: 1}
    assert "No event starts at row 7" in run(f"{WATCH} --accept 7", 1).stderr
    assert "running monitor has accepted" in run(f"{WATCH} --accept {begun['start']}").stderr
    assert (service.lines[-1]["id"], service.lines[-1]["accepted"]) == (begun["id"], True)
    assert service.metrics()["alarm"] == service.metrics()["open_events"] == {None: 0}
    service.kill()
    assert hdout.Monitor.load("state").events[-1].accepted
    assert sorted(path.name for path in Path().glob("state*")) == ["state", "state.lock"]


def test_a_fleet_has_metrics_and_silences_by_key(run, start, day, plant):
    keys = ["north", 'so"uth\\']
    pd.concat([plant[1].assign(pump=key) for key in keys]).to_csv("fleet.csv", index=False)
    flags = "--by pump --reference fleet.csv --checkpoint fleet --events"
    service = start(f"{flags} --silence 1s")
    service.feed(csv(day[:100].assign(pump=keys[1])) + "1,2\n")
    wait_for(lambda: ("silence", 100) in [(e["kind"], e["start"]) for e in service.lines])
    found = service.metrics()
    assert found["open_events"] == {keys[0]: 1, keys[1]: 2}
    assert found["rows_total"] == {keys[0]: 0, keys[1]: 100}
    assert found["alarm"] == {keys[0]: 0, keys[1]: 1}
    assert found["score"][keys[1]] > found["limit"][keys[1]] > 0
    assert found["last_row_age_seconds"][keys[0]] >= 1
    assert found["checkpoint_age_seconds"][None] > 0
    assert found["skipped_lines_total"] == {None: 1}
    with pytest.raises(urllib.error.HTTPError, match="405"):
        DIRECT.open(f"http://127.0.0.1:{service.port}/metrics", b"x")
    assert "Cannot serve metrics" in run(f"monitor --metrics {service.port}", 1).stderr
    service.stop()
    silences = {line["pump"]: line for line in service.lines if line["kind"] == "silence"}
    assert [silences[key]["start"] for key in keys] == [0, 100]
    # They outlast a restart, and each ends with its own key's next row.
    later = parsed(run(f"monitor {flags}", input=csv(day[:3].assign(pump="north"))).stdout)
    ends = [(line["pump"], line["id"]) for line in later if line["event"] == "end"]
    assert ends == [("north", silences["north"]["id"])]


def test_a_webhook_gets_each_event_in_order_whatever_the_output_shows(run, day, hook, patient):
    hook.statuses = [503, 302, 401]
    url = hook.url.replace("//", "//me:p%40ss@")
    done = run(f"{WATCH} --webhook {url}", input=csv(day))
    assert len(parsed(done.stdout)) == 200
    assert of_the_fault(hook.taken) == ["start", "end"]
    assert hook.requests[0]["Content-Type"] == "application/json"
    assert hook.requests[0]["Authorization"] == f"Basic {base64.b64encode(b'me:p@ss').decode()}"
    assert "HTTP status 503" in done.stderr
    assert not any(secret in done.stderr for secret in ("p%40ss", "p@ss", "/events"))


def test_a_line_that_the_receiver_calls_wrong_holds_up_no_other(run, day, hook, patient):
    hook.statuses = [422]
    done = run(f"{WATCH} --events --webhook {hook.url}", input=csv(day))
    assert hook.taken == parsed(done.stdout)[1:]
    assert done.stdout.splitlines()[0] in done.stderr


def test_a_post_that_gets_no_answer_times_out(hook, monkeypatch):
    monkeypatch.setattr(webhook, "_TIMEOUT_SECONDS", 0.05)
    hook.awake.clear()
    with pytest.raises(OSError, match="timed out"):
        webhook.Webhook(hook.url).post("{}\n")


def test_a_hanging_receiver_delays_nothing_and_a_kill_loses_nothing(run, start, day, hook, patient):
    hook.awake.clear()
    hook.status = 500
    service = start(f"--checkpoint state --events --webhook {hook.url}")
    service.feed(csv(day[:100]))
    wait_for(lambda: hook.requests)
    service.feed(csv(day[100:], header=False))
    wait_for(lambda: "end" in of_the_fault(service.lines))
    service.wait_for("rows_total", 200)
    wait_for(lambda: service.metrics()["undelivered_events"] == {"webhook": len(service.lines)})
    service.kill()
    with type(hook).serving() as mended:
        run(f"{WATCH} --webhook {mended.url}")
    assert mended.taken[: len(service.lines)] == service.lines


def test_the_newest_undelivered_lines_are_kept(run, day, hook, impatient, monkeypatch):
    monkeypatch.setattr(outbox, "MAX_UNDELIVERED", 1)
    down = f"--events --webhook http://127.0.0.1:{free_port()}"
    assert "they are lost" in run(f"monitor --reference history.csv {down}", 1, csv(day)).stderr
    done = run(f"{WATCH} {down}", input=csv(day))
    assert "The oldest go" in done.stderr
    # A run without the flag leaves them for one with it.
    run(WATCH)
    monkeypatch.setattr(delivery, "_GRACE_SECONDS", 180)
    run(f"{WATCH} --webhook {hook.url}")
    assert hook.taken == parsed(done.stdout)[-1:]


def test_kills_at_random_moments_lose_no_event_and_change_no_id(run, start, day, hook, patient):
    rows = pd.concat([day] * 8, ignore_index=True)
    rows["time"] = pd.date_range("2031-04-01", periods=len(rows), freq="min")
    hdout.Monitor.load("state").save("copy")
    wanted = parsed(run("monitor --checkpoint copy --events", input=csv(rows)).stdout)
    flags = f"--checkpoint state --checkpoint-every 0.02 --events --skip-seen --webhook {hook.url}"
    lines = csv(rows).splitlines(keepends=True)
    draw = random.Random(0)
    written = []
    for stop in sorted(draw.sample(range(100, len(lines)), 5)):
        service = start(flags)
        first = max(stop - 200, 10)
        service.feed("".join(lines[:first]))
        wait_for(lambda service=service: service.said.count("Using"))
        for line in lines[first:stop]:
            service.feed(line)
            time.sleep(draw.random() / 500)
        service.kill()
        written += service.lines
    written += parsed(run(f"monitor {flags}", input=csv(rows)).stdout)

    def told(events):
        return list(dict.fromkeys((e["id"], e["event"], e["start"], e["end"]) for e in events))

    assert len(wanted) >= 16
    assert told(written) == told(hook.taken) == told(wanted)
    assert hdout.Monitor.load("state").events == hdout.Monitor.load("copy").events


@pytest.mark.parametrize(
    ("flags", "code", "cause"),
    [
        ("--silence 300", 2, "such as 30s"),
        ("--metrics host", 2, "[ADDRESS:]PORT"),
        ("--webhook ftp://127.0.0.1/secret", 2, "http://HOST"),
        ("--topic a", 2, "--mqtt goes with"),
        ("--mqtt mqtt://127.0.0.1", 2, "--mqtt goes with"),
        ("--mqtt mqtt://me:secret@127.0.0.1 --topic a", 2, "HDOUT_MQTT_PASSWORD"),
        ("--mqtt mqtt://127.0.0.1:secret --topic a", 2, "mqtt://HOST"),
        ("--mqtt mqtt://127.0.0.1 --topic a/#/b", 1, "no topic filter"),
        ("--mqtt mqtt://127.0.0.1 --publish a/#", 2, "one topic"),
        ("--mqtt mqtt://127.0.0.1 --topic a history.csv", 2, "not both"),
    ],
)
def test_wrong_usage(run, day, flags, code, cause):
    said = run(f"{WATCH} {flags}", code).stderr
    assert cause in said
    assert "secret" not in said


def test_a_damaged_outbox_is_not_overwritten(run, day):
    Path("state.outbox").write_text("[1")
    assert "is damaged" in run(WATCH, 1).stderr
    assert Path("state.outbox").read_text() == "[1"
