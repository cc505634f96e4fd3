"""The monitor with a real Mosquitto."""

import json
import re
import select
import shlex
import shutil
import socket
import socketserver
import subprocess
import threading
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from hdout._cli.service import inbox
from hdout._tables.topics import Message
from servers import csv, free_port, of_the_fault, parsed, wait_for
from synthetic import ROOT

SENSORS = ["flow", "press", "temp", "speed"]


def numbers(rows):
    records = rows[SENSORS].to_dict("records")
    return [(f"plant/pump/{name}", str(value)) for row in records for name, value in row.items()]


def with_login(broker, more=""):
    """Restarts it with a second listener, for the user hdout. Returns its port."""
    port = free_port()
    subprocess.run(["mosquitto_passwd", "-c", "-b", "passwords", "hdout", "secret"], check=True)
    broker.stop()
    broker.start(f"listener {port} 127.0.0.1\npassword_file passwords\n{more}")
    return port


def test_no_message_is_lost_or_judged_twice_at_a_restart(start, broker, day, scores):
    """Neither the monitor's own, within a row, nor the broker's."""
    broker.publish([("plant/pump/flow", "999")], retain=True)
    flags = f"--checkpoint state --mqtt {broker.url} --topic plant/# --publish plant/health"
    messages = numbers(day)
    first = start(flags)
    first.wait_for("connected", 1)
    broker.publish(messages[:202])
    first.wait_for("rows_total", 50)
    first.stop()
    broker.publish(messages[202:400])
    second = start(flags)
    wait_for(lambda: len(second.lines) == 50)
    broker.stop()
    second.wait_for("connected", 0)
    broker.start()
    second.wait_for("connected", 1)
    with broker.listening("plant/health") as heard:
        broker.publish(messages[400:])
        wait_for(lambda: heard and heard[-1]["row"] == 199)
    assert second.metrics()["skipped_lines_total"] == {None: 0}
    second.stop()
    assert heard[-100:] == second.lines[-100:]
    assert_allclose([line["score"] for line in first.lines + second.lines], scores)


def test_events_wait_for_a_broker_that_is_away(run, broker, day, monkeypatch):
    watch = f"monitor --checkpoint state --events --mqtt {broker.url} --publish health"
    broker.stop()
    monkeypatch.setattr("hdout._cli.service.delivery._GRACE_SECONDS", 0.1)
    done = run(watch, input=csv(day))
    assert "did not reach the broker" in done.stderr
    broker.start()
    monkeypatch.setattr("hdout._cli.service.delivery._GRACE_SECONDS", 180)
    with broker.listening("health") as heard:
        run(watch)
        wait_for(lambda: heard == parsed(done.stdout))


def test_an_event_that_the_broker_refuses_is_kept(start, broker, day):
    Path("rights").write_text("user hdout\ntopic read #\n")
    port = with_login(broker, "acl_file rights\n")
    flags = f"--checkpoint state --events --mqtt mqtt://hdout@127.0.0.1:{port} --publish health"
    service = start(flags, env={"HDOUT_MQTT_PASSWORD": "secret"})
    service.feed(csv(day[:100]))
    wait_for(lambda: "cannot deliver to the broker (refused)" in service.said)
    wait_for(lambda: of_the_fault(service.lines))
    service.kill()
    assert of_the_fault(map(json.loads, json.loads(Path("state.outbox").read_text())["broker"]))


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs OpenSSL")
def test_tls_and_a_password(run, start, broker, day, monkeypatch):
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    command += " -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    subprocess.run(command.split(), check=True, capture_output=True)
    port = with_login(broker, "certfile cert.pem\nkeyfile key.pem\n")
    flags = f"--checkpoint state --mqtt mqtts://hdout@127.0.0.1:{port} --topic plant/#"
    monkeypatch.setenv("HDOUT_MQTT_PASSWORD", "wrong")
    assert "is not trusted" in run(f"monitor {flags}", 1).stderr
    monkeypatch.setenv("SSL_CERT_FILE", "cert.pem")
    assert "mismatch" in run(f"monitor {flags}".replace("127.0.0.1", "localhost"), 1).stderr
    assert "refuses the connection" in run(f"monitor {flags}", 1).stderr
    service = start(flags, env={"HDOUT_MQTT_PASSWORD": "secret"})
    service.wait_for("connected", 1)
    broker.publish(numbers(day[:5]))
    service.wait_for("rows_total", 5)
    service.stop()
    assert "secret" not in service.said
    assert not any(b"secret" in path.read_bytes() for path in Path().glob("state*"))


def test_a_broker_without_version_5(start, broker, day):
    class Gate(socketserver.BaseRequestHandler):
        """Refuses a newer version as MQTT 3.1.1 prescribes, and passes all else on."""

        def handle(self):
            hello = self.request.recv(4096)
            if b"MQTT\5" in hello:
                self.request.sendall(b"\x20\2\0\1")
                return
            with socket.create_connection(("127.0.0.1", broker.port)) as behind:
                behind.sendall(hello)
                other = {behind: self.request, self.request: behind}
                while data := (ready := select.select([*other], [], [])[0][0]).recv(4096):
                    other[ready].sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Gate) as gate:
        gate.daemon_threads = True
        threading.Thread(target=gate.serve_forever, daemon=True).start()
        url = f"mqtt://127.0.0.1:{gate.server_address[1]}"
        service = start(f"--checkpoint state --mqtt {url} --topic plant/#")
        service.wait_for("connected", 1)
        broker.publish(numbers(day[:5]))
        service.wait_for("rows_total", 5)
        service.stop()
        gate.shutdown()


def test_a_full_inbox_drops_and_counts_and_a_closed_one_takes_nothing(monkeypatch, capsys):
    monkeypatch.setattr(inbox, "MAX_WAITING_MESSAGES", 3)
    waiting = inbox.Inbox()
    messages = [Message("a", b"1", second) for second in range(5)]
    assert all(map(waiting.add, messages))
    assert list(waiting.batches(lambda: False)) == [messages[:3]]
    assert waiting.n_dropped == 2
    assert "faster than they are judged" in capsys.readouterr().err
    assert not waiting.add(messages[0])


def test_the_manuals_walk_through(run, start, broker, hook, day):
    page = (ROOT / "docs/service.md").read_text(encoding="utf-8")
    page = page.replace("http://localhost:8080/events", hook.url)
    page = page.replace("localhost:1883", f"127.0.0.1:{with_login(broker)}")
    fit, secrets, unit, rules, accept = re.findall(r"^```\w+\n(.*?)^```", page, re.S | re.M)
    for line in fit.splitlines():
        run(line.removeprefix("hdout ").removesuffix(" < /dev/null"))
    words = shlex.split(re.search("ExecStart=(.*)", unit.replace("\\\n", ""))[1])
    assert words[1] == "monitor"
    # The --metrics that `start` adds takes the place of the unit's.
    service = start(shlex.join(words[2:]), env=dict(line.split("=") for line in secrets.split()))
    service.wait_for("connected", 1)
    with broker.listening("health/pump") as heard:
        broker.publish(numbers(day[:120]))
        wait_for(lambda: of_the_fault(heard) and of_the_fault(hook.taken))
        service.wait_for("rows_total", 120)
        assert service.metrics()["alarm"] == {None: 1}
        run(accept.removeprefix("hdout ").replace("40", str(heard[-1]["start"])))
        wait_for(lambda: heard[-1]["accepted"] and hook.taken[-1]["accepted"])
    assert heard == hook.taken == service.lines
    assert set(re.findall(r"hdout_(\w+)", rules)) <= service.metrics().keys()
