import pytest

from sketchd.config.loader import ConfigError
from tests.support.offline import Run


def test_records_that_pass_are_counted_once_and_nothing_is_left_to_send_offline():
    run = Run(
        "monitors: {m: {type: forward, topic: copy, where: {ok: true}, by: {tag: 'tags[*]'}}}"
    )
    run.feed([{"ok": True, "tags": ["a", "b"]}, {"ok": False}, b"{broken", {"ok": True}])

    assert sum(sample.value for sample in run.samples("sketchd_forwarded_total")) == 2
    assert not run.pipeline.outbox


@pytest.mark.parametrize(
    ("topic", "complaint"),
    [
        ("shop", "the stream shop reads shop"),
        ("archive", "the stream old reads archive"),
        ("state", "holds the checkpoints"),
        ("a b", "not a topic name"),
    ],
)
def test_a_topic_that_must_not_be_written_is_refused(topic, complaint):
    with pytest.raises(ConfigError, match=complaint):
        Run(f"""
            checkpoint: {{topic: state}}
            streams: {{shop: {{}}, old: {{topics: [archive]}}}}
            monitors: {{m: {{type: forward, stream: shop, topic: {topic}}}}}
        """)
