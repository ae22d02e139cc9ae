import re
import signal
import sys
from pathlib import Path

import pytest

from sketchd.demo.brokers import embedded_broker
from sketchd.demo.shop import HOT_PATH, SPAM_DOMAINS, Shop
from sketchd.errors import UsageError
from sketchd.settings import SECOND
from tests.support.daemon import SKETCHD, sketchd
from tests.support.processes import LOOPBACK, Server, free_port


def test_the_demo_prints_its_page_and_bounds_that_hold_the_exact_answers():
    done = sketchd("demo", "--duration", "3s", "--listen", f"{LOOPBACK}:0")
    assert (done.returncode, done.stderr) == (0, "")
    assert re.match(r"Status page +http://127.0.0.1:[1-9]\d+/\n", done.stdout)
    rows = re.findall(r"^(.+?)  +\S+ +(\S+) to (\S+) +(\S+) +(?:yes|no)$", done.stdout, re.M)
    assert {"different users", "visits to /", "clicks from US", "latency p99, ms"} <= {
        question for question, *_ in rows
    }
    asked = [question for question, *_ in rows]
    assert {"funnel: viewed", "funnel: clicked", "funnel: bought"} <= {*asked}
    assert any(question.startswith("trending: /") for question in asked)
    for question, *figures in rows:
        lower, upper, exact = (float(each.replace(",", "")) for each in figures)
        slack = 0.02 * exact if question == "different users" else 0  # its bounds are 99% sure
        assert 0 < lower - slack <= exact <= upper + slack, question


def test_the_demo_takes_an_edit_and_leaves_nothing_behind_when_interrupted(tmp_path):
    log = tmp_path / "demo.log"
    demo = Server([*SKETCHD, "demo", "--listen", f"{LOOPBACK}:{free_port()}"], log)
    try:
        demo.wait_until(lambda: "records read" in log.read_text())
        config = Path(re.search(r"Configuration +(.+)", log.read_text())[1])
        config.write_text(config.read_text() + "  added: {type: distinkt}\n")
        demo.wait_until(lambda: "did you mean distinct" in log.read_text())
    finally:
        code = demo.end(signal.SIGINT)
    assert code == 0
    assert "Traceback" not in log.read_text()
    assert not config.parent.exists()


def test_the_traffic_has_a_hot_page_and_a_spam_wave_that_come_and_go():
    def shares(second):
        events = Shop(opened=0).events(second * SECOND, (second + 3) * SECOND)
        mails = [event["email"] for event in events if "email" in event]
        hot = sum(HOT_PATH in event["url"] for event in events) / len(events)
        return hot, sum(mail.endswith(SPAM_DOMAINS) for mail in mails) / len(mails)

    assert min(shares(30)) > 0.4
    assert max(shares(-30) + shares(90)) < 0.15
    assert min(shares(210)) > 0.4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--duration", "soon"], "as in 30s"),
        (["--listen", "9753"], "host:port"),
        (["--send-to", "kafka://broker"], "host:port"),
    ],
)
def test_a_bad_option_is_refused_with_the_fix(arguments, message):
    done = sketchd("demo", *arguments)
    assert done.returncode == 2
    assert message in done.stderr


def test_sending_to_no_broker_says_so():
    done = sketchd("demo", "--send-to", f"{LOOPBACK}:{free_port()}")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "is a broker there" in done.stderr


def test_without_its_extra_the_demo_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "confluent_kafka", None)
    with pytest.raises(UsageError, match=r"pip install 'sketchd\[demo\]'"), embedded_broker():
        pass
